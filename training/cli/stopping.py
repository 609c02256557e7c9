"""Make a command stop within seconds of Ctrl-C or SIGTERM, whatever it is doing.

Python raises `KeyboardInterrupt` only between its own instructions, so a solver or a compiled kernel would
run to its end first. But it writes a signal's number to a wake-up socket at once. A thread waits there, gives
the command a moment to save its work and unwind, and then ends the process.
"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

from lem_gym.training.files import discard_drafts

GRACE_SECONDS = 3.5
INTERRUPTED = 130
"""The exit status of a command that was stopped."""
FAREWELL = (
    b"\nStopped in the middle of a computation. Saved files are whole: repeat a sweep to go on with it, "
    b"or a training command with --resume.\n"
)
SHOW_CURSOR = b"\x1b[?25h"


def stop_promptly() -> None:
    """Watch for the rest of this process's life, as its exit may wait for a thread that is in a solver."""
    listening, wake_up = socket.socketpair()
    wake_up.setblocking(False)
    signal.set_wakeup_fd(wake_up.detach(), warn_on_full_buffer=False)
    if hasattr(os, "register_at_fork"):  # a signal to a forked child is not one to us
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
    threading.Thread(target=_watch, args=(listening,), name="stop promptly", daemon=True).start()


def _watch(listening: socket.socket) -> None:
    while received := listening.recv(1):
        if received[0] in (signal.SIGINT, signal.SIGTERM):
            time.sleep(GRACE_SECONDS)
            _end_now()


def _end_now() -> None:
    discard_drafts()
    with suppress(OSError, ValueError):  # past Python's buffers, whose locks the main thread may hold
        errors = sys.__stderr__.fileno() if sys.__stderr__ else -1
        os.write(errors, (SHOW_CURSOR if os.isatty(errors) else b"") + FAREWELL)
    os._exit(INTERRUPTED)
