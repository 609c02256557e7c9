"""Threads that share out jobs of a millisecond or so.

A thread that sleeps between such jobs is slow to wake, above all on a virtual machine. These first watch a
counter for a moment, without the GIL, and offer their core to any other thread meanwhile. The counters only
save time: jobs and results go through queues.
"""

import atexit
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import numba
import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym._core.kernels import kernel

Job = Callable[[], Any]
Reply = tuple[Any, BaseException | None]
Inbox = SimpleQueue[tuple[int, Job, SimpleQueue[Reply]] | None]
"""A job's number, the job, and where to reply. None ends the thread."""

PATIENCE = 2_000 if sys.platform == "linux" else 0
"""How often a thread looks at a counter before it sleeps: about a millisecond in all."""
GIVEN, FINISHED = 0, 1

_give_way = numba.types.ExternalFunction("sched_yield", numba.int32())
_helpers: weakref.WeakKeyDictionary[threading.Thread, Inbox] = weakref.WeakKeyDictionary()


class Crew:
    """Each of `size` jobs always goes to the same thread, and the first to the caller's.

    The threads end when this object is collected. They don't survive a fork.
    """

    def __init__(self, size: int, patience: int = PATIENCE) -> None:
        self._patience, self._number = patience, 0
        self._inboxes: list[Inbox] = [SimpleQueue() for _ in range(size - 1)]
        self._counters = np.zeros((size - 1, 2), dtype=np.int64)
        if patience:  # compiled here, or a fork might find a helper holding numba's lock
            _count_and_watch(np.zeros(2, dtype=np.int64), GIVEN, 0, 0, patience)
        for inbox, counters in zip(self._inboxes, self._counters, strict=True):
            helper = threading.Thread(target=_serve, args=(inbox, counters, patience), daemon=True)
            helper.start()
            _helpers[helper] = inbox
            weakref.finalize(self, inbox.put, None)

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """Every job's result. An error is raised only once all jobs have ended."""
        self._number = number = self._number + 1
        outboxes: list[SimpleQueue[Reply]] = [SimpleQueue() for _ in self._inboxes]
        for inbox, job, outbox in zip(self._inboxes, jobs[1:], outboxes, strict=True):
            inbox.put((number, job, outbox))
        self._counters[:, GIVEN] = number
        replies = [_attempt(jobs[0])]
        for counters, outbox in zip(self._counters, outboxes, strict=True):
            if self._patience:
                _count_and_watch(counters, GIVEN, number, number, self._patience)
            replies.append(outbox.get())
        for _, error in replies:
            if error is not None:
                raise error
        return [result for result, _ in replies]


def _attempt(job: Job) -> Reply:
    try:
        return job(), None
    except BaseException as error:
        return None, error


def _serve(inbox: Inbox, counters: Ints, patience: int) -> None:
    while (order := inbox.get()) is not None:
        number, job, outbox = order
        outbox.put(_attempt(job))
        del order, job, outbox  # they may refer to the crew's owner
        if patience:
            _count_and_watch(counters, FINISHED, number, number + 1, patience)


@kernel
def _count_and_watch(counters: Ints, own: int, number: int, awaited: int, patience: int) -> None:
    """Set one counter and watch the other. It is set in here, so that its watcher finds the GIL free."""
    counters[own] = number
    for _ in range(patience):
        if counters[1 - own] >= awaited:
            return
        _give_way()


@atexit.register
def _dismiss_helpers() -> None:
    """No thread may be in compiled code when that is unloaded."""
    for helper, inbox in list(_helpers.items()):
        inbox.put(None)
        helper.join()
