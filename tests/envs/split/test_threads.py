import gc
import threading
import time

import pytest

import lem_gym


@pytest.fixture
def batch():
    return lem_gym.batch_env("lem/CDA-v0", 3, homes=4, workers=3)


def test_parts_run_at_once_and_keep_their_places(batch):
    meeting = threading.Barrier(3, timeout=60)

    def job(_, rows):
        meeting.wait()
        return rows.start, threading.get_ident()

    places, threads = zip(*batch.each(job), strict=True)
    assert (places, threads[0], len(set(threads))) == ((0, 1, 2), threading.get_ident(), 3)


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("place", [0, 1])
def test_an_error_waits_for_the_other_parts_and_leaves_the_batch_usable(batch, error, place):
    finished = []

    def job(_, rows):
        if rows.start == place:
            raise error
        time.sleep(0.02)
        finished.append(True)

    with pytest.raises(error):
        batch.each(job)
    assert len(finished) == 2
    assert batch.each(lambda _, rows: rows.start) == [0, 1, 2]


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
    assert helpers
    assert not any(helper.is_alive() for helper in helpers)
