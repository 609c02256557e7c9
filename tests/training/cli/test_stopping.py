"""A command stops soon after a signal, and says early that it will be long."""

import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from lem_gym.training.cli import output

STUCK = """
import hashlib
from lem_gym.training import files

draft = files.replacing("result.csv")
draft.__enter__().write(b"half of a result")
print("stuck", flush=True)
hashlib.pbkdf2_hmac("sha512", b"", b"", 200_000_000)  # minutes in one call, which heeds no signal
"""

ENDS_A_FORKED_CHILD = """
import os, signal, time
from lem_gym.training.cli import stopping

stopping.GRACE_SECONDS = 0
if not (child := os.fork()):
    try:
        signal.raise_signal(signal.SIGTERM)
    finally:
        os._exit(0)
os.waitpid(child, 0)
time.sleep(0.3)
"""

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
COMMAND = (sys.executable, "-m", "lem_gym.training.cli", "--import", "mine", "list")


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_command_that_is_stuck_in_a_library_stops_and_leaves_no_draft(stop, tmp_path):
    (tmp_path / "mine.py").write_text(STUCK)
    with subprocess.Popen(
        COMMAND,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            assert process.stderr.readline() == "stuck\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.5)
            process.send_signal(stop)
            assert process.wait(30) == 130
            assert "Saved files are whole" in process.stderr.read()
        finally:
            process.kill()
    assert not list(tmp_path.glob("*result*"))


def test_a_signal_to_a_forked_child_does_not_stop_the_command(tmp_path):
    (tmp_path / "mine.py").write_text(ENDS_A_FORKED_CHILD)
    assert "lem/CDA-v0" in subprocess.check_output(COMMAND, cwd=tmp_path, text=True)


@pytest.mark.parametrize(
    ("total", "forecast"), [(50, None), (604, "about 10 minutes"), (36_004, "about 10 hours")]
)
def test_long_work_says_how_long_from_its_first_seconds(total, forecast, capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(output, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with output.progress_bar("Working") as progress:
        for done in range(1, 8):
            now[0] = 100.0 + done  # a second for each, after a slow start
            progress(done, total)
    said = capsys.readouterr().err
    assert said.count("will take") == (forecast is not None)
    assert forecast is None or forecast in said


def test_work_that_reports_no_progress_says_that_it_may_be_long(monkeypatch):
    said = threading.Event()
    monkeypatch.setattr(output, "SILENT_SECONDS", 0.01)
    monkeypatch.setattr(output, "say", lambda text, stderr: "may take long" in text and said.set())
    with output.progress_bar("Working"):
        assert said.wait(30)
