"""Where a part of a batch runs: in this process, or in one of its own."""

import multiprocessing
import os
import signal
import weakref
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from numpy.typing import NDArray

from lem_gym.errors import EpisodeError

Task = Callable[..., Any]
"""A module-level function, called with the worker's state and then its own arguments."""


class LocalWorker:
    def __init__(self, state: Any) -> None:
        self._state = state

    def run(self, task: Task, *arguments: Any) -> Any:
        return task(self._state, *arguments)

    def fill(self, array: NDArray[Any], task: Task) -> None:
        """For a task that writes into the array that it is given, or returns a new one if given None."""
        self.run(task, array)


class ProcessWorker:
    """The process is spawned, never forked, so it inherits no lock from a solver's or torch's threads.

    It ends when this object is collected, or when the parent dies.
    """

    def __init__(self, state: Any) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        process = context.Process(target=_serve, args=(far_end,), daemon=True)
        process.start()
        far_end.close()
        self._owner, self._unsent = os.getpid(), [state]
        self._awaited = False
        weakref.finalize(self, _stop, process, self._owner)

    def run(self, task: Task, *arguments: Any) -> Any:
        if os.getpid() != self._owner:
            raise EpisodeError("Worker processes don't follow a fork. Make the batch in the child.")
        if self._awaited:  # the reply that is on its way would be taken for this task's
            raise EpisodeError("A worker process was interrupted. Make the batch again.")
        self._awaited = True
        try:
            if self._unsent:  # sent late, so that the workers of a batch start side by side
                self._pipe.send(self._unsent.pop())
            self._pipe.send((task, arguments))
            succeeded, result = self._pipe.recv()
        except (EOFError, OSError):
            raise EpisodeError(
                "A worker process has ended. A script that uses workers needs an "
                '`if __name__ == "__main__":` '
                "guard, and its own market classes must be importable."
            ) from None
        self._awaited = False
        if not succeeded:
            raise result
        return result

    def fill(self, array: NDArray[Any], task: Task) -> None:
        array[:] = self.run(task, None)

    def __reduce__(self) -> tuple[type["ProcessWorker"], tuple[Any]]:
        return ProcessWorker, (self.run(_itself),)


def _itself(state: Any) -> Any:
    return state


def _stop(process: BaseProcess, owner: int) -> None:
    if os.getpid() == owner:
        process.kill()
        process.join()


def _serve(pipe: "Connection[Any, Any]") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    try:
        state = pipe.recv()
        while True:
            task, arguments = pipe.recv()
            try:
                reply = True, task(state, *arguments)
            except Exception as error:
                reply = False, error
            pipe.send(reply)
    except (EOFError, OSError):
        return
