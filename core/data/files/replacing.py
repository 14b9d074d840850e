"""Replacing several files as one step, which is undone if any part of it fails."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from ...base.errors import NoisewiseError

# File sizes. Syncing blocks the job, so only the largest repay it. Freeing in the background costs nothing.
_SLOW_TO_WRITE, _SLOW_TO_FREE = 256 * 2**20, 16 * 2**20


def require_replaceable(file: Path) -> None:
    """Raise what replacing the file would. Windows refuses to move one that is open, even onto itself."""
    if not file.exists():
        return
    if not file.stat().st_mode & 0o222:
        raise PermissionError(errno.EACCES, "it is marked read-only", str(file))
    os.replace(file, file)


def new_folder(parent: Path, prefix: str, suffix: str) -> Path:
    """A folder that inherits its parent's permissions.

    `tempfile` would make its files owner-only on Windows, and there retries endlessly where writing is refused.
    """
    folder = parent / f"{prefix}{secrets.token_hex(4)}{suffix}"
    folder.mkdir()
    return folder


def write_out(folder: Path) -> None:
    """Sync large files to disk now. Linux would otherwise do it during the rename, which cannot be cancelled."""
    for file in _large_files(folder, _SLOW_TO_WRITE):
        with open(file, "rb") as opened:
            os.fsync(opened)


def remove_folder(folder: Path) -> None:
    """Delete a folder. Freeing gigabytes takes seconds, so large files are held open and closed on another thread."""
    held = []
    with suppress(OSError):
        for file in _large_files(folder, _SLOW_TO_FREE):
            held.append(os.open(file, os.O_RDONLY))
    shutil.rmtree(folder, ignore_errors=True)
    if held:
        closing = threading.Thread(target=lambda: list(map(os.close, held)), name="noisewise")
        closing.start()
        if folder.exists():  # a network disk keeps an open file under another name
            closing.join()
            shutil.rmtree(folder, ignore_errors=True)


def _large_files(folder: Path, size: int) -> list[Path]:
    """List the files above `size` bytes. On Windows list none, since an open file cannot be removed or moved."""
    return [file for file in folder.rglob("*") if os.name == "posix" and file.lstat().st_size > size]


class Replacement:
    """A transaction on files. Replaced files are kept in a folder on the same disk, and restored on failure."""

    def __init__(self) -> None:
        self._undo: list[tuple[Path | None, Path]] = []  # the earlier file if there was one, and its place
        self.stranded = False  # an earlier file could not be restored, so its folder must be kept

    def remove(self, file: Path, keep_in: Path) -> None:
        os.replace(file, keep_in / file.name)
        self._undo.append((keep_in / file.name, file))

    def put(self, made: Path, place: Path, keep_in: Path) -> None:
        earlier = keep_in / place.name if os.path.lexists(place) else None
        if earlier:
            try:
                # With a second link, the name never lacks a whole file, even if the process is killed.
                os.link(place, earlier)
            except OSError:
                self.remove(place, keep_in)
                earlier = None
        os.replace(made, place)
        self._undo.append((earlier, place))

    def __enter__(self) -> Replacement:
        return self

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        if error is None:
            return
        left = []
        for earlier, place in reversed(self._undo):
            if earlier is None:
                with suppress(OSError):
                    place.unlink()
                continue
            try:
                os.replace(earlier, place)
            except OSError:
                left.append(str(earlier))
        if left:
            self.stranded = True
            raise NoisewiseError(
                f"Cannot write the outputs ({error}), nor put back what they were replacing. Move these back by hand: "
                f"{', '.join(left)}."
            ) from error
