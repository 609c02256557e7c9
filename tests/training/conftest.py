import json
from types import SimpleNamespace

import pytest

from lem_gym.training.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `lem-gym` in this process, in an empty folder. Any error but a clean exit fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == status, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in arguments else None)

    return run
