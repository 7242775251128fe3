"""Replace a run's files in a folder all at once, and leave its other files alone.

New files are written to a hidden folder. If the target does not exist, that folder is renamed to it.
Otherwise the earlier files move out, the summary first, and the new ones move in, the summary last, so
that a folder with a summary is always whole. Meanwhile, where the system can swap two folders in one
step, a finished copy made of hard links stands in for the target, and even a kill shows nothing partial.
Elsewhere the next run puts the earlier files back.
"""

from __future__ import annotations

import ctypes
import errno
import fcntl
import json
import os
import shutil
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SUMMARY = "summary.json"
_MOST_LINKS = 200
_SETTLED_SECONDS = 2  # a younger hidden folder may not have been locked by its run yet


class Staging:
    """A hidden folder, ``path``, in which to write the files meant for ``target``."""

    def __init__(self, target: Path) -> None:
        self._target = target = Path(os.path.realpath(target))
        existing = next(folder for folder in (target, *target.parents) if os.path.lexists(folder))
        if not existing.is_dir():
            raise OSError(errno.ENOTDIR, f"{existing} is a file, not a folder")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise OSError(errno.EACCES, f"no permission to write in {existing}")
        home = existing
        if existing == target and not os.path.ismount(target) and os.access(target.parent, os.W_OK):
            home = target.parent
        prefix = f".{target.name[:40]}.sparsevip-"
        _sweep(home, prefix, target)
        self._root = Path(tempfile.mkdtemp(prefix=prefix, dir=home))
        self._lock = os.open(self._root, os.O_RDONLY)
        with suppress(OSError):  # not every file system has locks
            fcntl.flock(self._lock, fcntl.LOCK_EX)
        self.path = self._root / "new"
        try:
            self.path.mkdir()
        except OSError:
            self.discard()
            raise

    def publish(self, spared: Collection[str] = ()) -> None:
        """Put the new files in the target. Earlier results go, except those named in ``spared``."""
        self._target.parent.mkdir(parents=True, exist_ok=True)
        if not self._target.exists():
            with suppress(OSError):  # another run may have made it just now
                self.path.rename(self._target)
                return
        with _locked(self._target.parent):
            new = sorted(os.listdir(self.path), key=lambda name: name == SUMMARY)
            ours = [name for name in _earlier_files(self._target) if name not in spared]
            for name in new:
                if name not in ours and os.path.lexists(self._target / name):
                    _back_up(self._target / name)
            leaving = [
                name for name in dict.fromkeys([SUMMARY, *ours, *new]) if os.path.lexists(self._target / name)
            ]
            with self._stand_in(new, leaving) as folder:
                self._replace(folder, new, leaving)

    def discard(self) -> None:
        """Remove the hidden folder, with whatever has not been published."""
        _clear(self._root, self._target)
        os.close(self._lock)

    def _replace(self, folder: Path, new: list[str], leaving: list[str]) -> None:
        earlier = self._root / "earlier"
        (self._root / "arriving").write_text("/".join(new))
        earlier.mkdir()
        try:
            for name in leaving:
                (folder / name).rename(earlier / name)
            for name in new:
                (self.path / name).rename(folder / name)
        except BaseException:
            _roll_back(self._root, folder)
            raise

    @contextmanager
    def _stand_in(self, new: list[str], leaving: list[str]) -> Iterator[Path]:
        """Yield where the target is while a finished copy takes its place, if one can.

        The target is swapped back because shells and other programs may have it open.
        """
        copy = self._root / "copy"
        try:
            staying = set(os.listdir(self._target)) - set(leaving)
            if len(staying) > _MOST_LINKS:
                raise OSError("too many files to link")
            copy.mkdir()
            shutil.copymode(self._target, copy)
            for file in [*(self.path / name for name in new), *(self._target / name for name in staying)]:
                os.link(file, copy / file.name, follow_symlinks=False)  # fails for a folder
            _swap(copy, self._target)
        except OSError:
            copy = self._target
        try:
            yield copy
        finally:
            if copy != self._target:
                _swap(copy, self._target)
                for name in set(os.listdir(copy)) - staying - set(new):  # saved there in the meantime
                    (copy / name).rename(self._target / name)


def _swap(first: Path, second: Path) -> None:
    """Exchange two folders atomically, with Linux's renameat2."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    current_folder, exchange = -100, 2
    if not rename or rename(current_folder, bytes(first), current_folder, bytes(second), exchange):
        raise OSError("the folders cannot be swapped")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make runs that publish in the same place take turns, where the file system allows."""
    handle = None
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        fcntl.flock(handle, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if handle is not None:
            os.close(handle)


def earlier_summary(folder: Path) -> dict:
    """What an earlier run wrote about itself, if anything."""
    with suppress(OSError, ValueError):
        if isinstance(summary := json.loads((folder / SUMMARY).read_bytes()), dict):
            return summary
    return {}


def remove_results(folder: Path) -> None:
    """Remove an earlier run's files, and their folder if that leaves it empty."""
    with suppress(OSError):
        if names := _earlier_files(folder):
            for name in sorted(names, key=lambda name: name != SUMMARY):
                (folder / name).unlink()
            folder.rmdir()


def _earlier_files(folder: Path) -> list[str]:
    """The files that an earlier run's summary lists as its own."""
    try:
        listed = [*earlier_summary(folder)["files"], SUMMARY]
        return [name for name in os.listdir(folder) if name in listed and (folder / name).is_file()]
    except (OSError, KeyError, TypeError):
        return []


def _back_up(file: Path) -> None:
    """Keep a copy of a file that has a result's name but that no run wrote."""
    if file.is_dir():
        raise OSError(errno.EISDIR, f"{file.name} is a folder there")
    copy, number = file.with_name(f"{file.name}.bak"), 1
    while os.path.lexists(copy):
        number += 1
        copy = file.with_name(f"{file.name}.bak{number}")
    shutil.copy2(file, copy, follow_symlinks=False)


def _roll_back(root: Path, folder: Path) -> None:
    """Undo an unfinished replacement, given its hidden folder."""
    for name in (root / "arriving").read_text().split("/"):
        if not (root / "new" / name).exists():
            (folder / name).replace(root / "new" / name)
    for name in sorted(os.listdir(root / "earlier"), key=lambda name: name == SUMMARY):
        (root / "earlier" / name).replace(folder / name)


def _clear(root: Path, target: Path) -> None:
    """Remove a hidden folder, unless it holds earlier results that cannot be put back."""
    with suppress(OSError):
        if (root / "earlier").is_dir() and target.is_dir() and not (target / SUMMARY).exists():
            _roll_back(root, target)
        shutil.rmtree(root, ignore_errors=True)


def _sweep(home: Path, prefix: str, target: Path) -> None:
    """Clear the hidden folders of runs that were killed."""
    with suppress(OSError):
        for root in [home / name for name in os.listdir(home) if name.startswith(prefix)]:
            handle = os.open(root, os.O_RDONLY)
            with suppress(OSError):
                if (root / "new").exists() or time.time() - root.stat().st_mtime > _SETTLED_SECONDS:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _clear(root, target)
            os.close(handle)
