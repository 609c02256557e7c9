import gc
import subprocess
import sys
import threading
import time

import pytest

import lem_gym
from lem_gym.envs.split.threads import PATIENCE, Crew


@pytest.fixture(params=[0, PATIENCE], ids=["sleeping", "watching"])
def crew(request):
    return Crew(3, request.param)


def test_each_job_keeps_its_thread_and_its_place(crew):
    threads = crew.run([threading.get_ident] * 3)
    assert threads[0] == threading.get_ident()
    assert len(set(threads)) == 3
    for turn in range(300):
        jobs = [lambda place=place, turn=turn: (turn, place, threading.get_ident()) for place in range(3)]
        assert crew.run(jobs) == [(turn, place, thread) for place, thread in enumerate(threads)]


def test_jobs_run_at_once(crew):
    meeting = threading.Barrier(3, timeout=60)
    assert sorted(crew.run([meeting.wait] * 3)) == [0, 1, 2]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("place", [0, 1])
def test_an_error_waits_for_the_other_jobs_and_leaves_the_crew_usable(crew, error, place):
    finished = []

    def fail():
        raise error

    def dawdle():
        time.sleep(0.02)
        finished.append(True)

    with pytest.raises(error):
        crew.run([fail if index == place else dawdle for index in range(3)])
    assert len(finished) == 2
    assert crew.run([int, str, list]) == [0, "", []]


def test_threads_end_with_their_batch():
    before = set(threading.enumerate())
    market = lem_gym.batch_env("lem/CDA-v0", 3, homes=4, workers=3)
    market.reset(0)
    helpers = set(threading.enumerate()) - before
    del market
    for _ in range(600):
        gc.collect()
        if not any(helper.is_alive() for helper in helpers):
            break
        time.sleep(0.1)
    assert [helper.is_alive() for helper in helpers] == [False, False]


def test_a_program_ends_cleanly_while_threads_watch():
    code = "from lem_gym.envs.split.threads import Crew; crew = Crew(3); print(crew.run([int] * 3))"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "[0, 0, 0]\n", "")
