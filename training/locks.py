"""Keep two processes from writing to one folder of results."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from lem_gym.errors import InputError

LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder until the block ends. The system frees the lock of a process that is killed.

    A missing folder is made. If the block fails before anything is written, no trace is left of either.

    Raises:
        InputError: If another process, or another call in this one, holds the folder.
    """
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use: another lem-gym is writing to it. Stop that one, or wait for it to end."
        ) from None
    except NotImplementedError:  # as on some clusters' shared disks
        warnings.warn(f"The disk of {folder} has no locks. Run only one command on it.", stacklevel=3)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    try:
        yield
    except BaseException:
        lock.release()  # first, as Windows can't remove an open file
        with suppress(OSError):  # tidying must not hide the real error
            if all(path.name == LOCK for path in folder.iterdir()):
                (folder / LOCK).unlink(missing_ok=True)
                for place in made:
                    place.rmdir()
        raise
    lock.release()
