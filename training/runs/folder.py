"""A run's folder before its first checkpoint: taking it, giving it back, and finding it after a kill.

A run begins by writing its record, with no networks. Until it has saved some it is *unstarted*: nothing
has been learnt, so `resume` may begin it again and `train` may replace it.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from lem_gym.errors import InputError
from lem_gym.training.files import PathLike
from lem_gym.training.locks import LOCK, locked
from lem_gym.training.runs.run import CHECKPOINT, RECORD, WEIGHTS, Run, load_run, read_record
from lem_gym.training.runs.stored_options import stored_files


@contextlib.contextmanager
def new_run_folder(folder: Path) -> Iterator[None]:
    """Lock a folder for a new run. If the run fails unstarted, what it wrote is removed, and nothing else.

    Raises:
        InputError: If the folder is in use, or holds anything but an unstarted run.
    """
    _require_free(folder)
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the run folder {folder}: {error.strerror}.") from None
    gave_up = False
    try:
        with locked(folder):
            _require_free(folder)  # again, as another run may have come and gone meanwhile
            _remove_unstarted(folder)
            (folder / RECORD).touch()
            try:
                yield
            except BaseException:
                gave_up = _is_unstarted(folder)
                if gave_up:
                    with contextlib.suppress(OSError):  # tidying must not hide the real error
                        _remove_unstarted(folder)
                raise
    finally:
        if gave_up:
            with contextlib.suppress(OSError):  # a folder that is not empty stays
                (folder / LOCK).unlink(missing_ok=True)
                for place in made:
                    place.rmdir()


def run_to_resume(out: PathLike) -> Run:
    """The run in a folder, as `load_run` gives it, or with no networks if it is unstarted."""
    folder = Path(out)
    if _is_unstarted(folder):
        return Run(folder, read_record(folder), {})
    return load_run(folder)


def _require_free(folder: Path) -> None:
    is_empty = folder.is_dir() and all(path.name == LOCK for path in folder.iterdir())
    if folder.exists() and not is_empty and not _is_unstarted(folder):
        hint = ", or resume the run in it" if (folder / RECORD).exists() else ""
        raise InputError(f"{folder} already exists and is not an empty folder. Choose another{hint}.")


def _is_unstarted(folder: Path) -> bool:
    if not (folder / RECORD).is_file():
        return False
    if (folder / RECORD).stat().st_size == 0:
        return not (folder / WEIGHTS).exists()  # with weights, it is a damaged run that may be worth saving
    try:
        return read_record(folder).is_unstarted
    except InputError:
        return False


def _remove_unstarted(folder: Path) -> None:
    own = [folder / CHECKPOINT, folder / WEIGHTS]
    with contextlib.suppress(InputError):  # it had written no record yet
        own += stored_files(read_record(folder).options, folder)
    for path in (*own, folder / RECORD):
        path.unlink(missing_ok=True)
