"""The output folder changes from one whole state to the next, whatever befalls the run.

Files are written in a folder of their own. Renaming that folder commits them, and they are then moved into
place. A run that dies before the commit has changed nothing, and the next run finishes one that dies after
it.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

_STAGED, _COMMITTED, _LOCK = ".staged", ".committed", ".lock"
_OBSOLETE = ".obsolete"
"""The ending of an empty file that stands for one to delete."""


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system lets go of the lock when the process ends, however it ends."""
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another run is working in {folder}. Wait for it, or use another --out."
        ) from None
    try:
        shutil.rmtree(folder / _STAGED, ignore_errors=True)
        _move_into_place(folder)
        yield
    finally:
        lock.release()


@contextmanager
def staged(folder: Path, replaced: Iterable[str]) -> Iterator[Path]:
    """A place to write in. Of the files that are `replaced`, those that are not written again go."""
    stage = folder / _STAGED
    try:
        stage.mkdir()
        yield stage
        for name in replaced:
            if not (stage / name).exists():
                (stage / f"{name}{_OBSOLETE}").touch()
        for path in stage.iterdir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        stage.rename(folder / _COMMITTED)
    except OSError as error:
        raise OSError(f"Could not write in {folder}, which is left as it was. {error}") from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
    _move_into_place(folder)


def _move_into_place(folder: Path) -> None:
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    for path in sorted(committed.iterdir()):
        if path.suffix == _OBSOLETE:
            (folder / path.stem).unlink(missing_ok=True)
            path.unlink()
        else:
            path.replace(folder / path.name)
    committed.rmdir()
