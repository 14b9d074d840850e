"""Safe writing: a job's outputs are made beside their targets, and take their names only when all are whole."""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from types import TracebackType

from .errors import NoisewiseError

# What describes an earlier file of the same name, and would misdescribe the new one.
_STALE_SUFFIXES = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf")
_PREFIX, _SUFFIX = ".noisewise-", ".partial"
_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600


class Staging:
    """Enter it before any work, so that a bad output path is refused at once.

    `targets` are the job's output paths (None where one was not asked for) and `inputs` the files that it
    reads. Write each output to `staging.path(target)`.
    """

    def __init__(self, targets: Iterable[str | None], inputs: Iterable[str] = ()) -> None:
        self._targets = [os.fspath(target) for target in targets if target]
        self._inputs = list(inputs)
        self._folders: dict[str, Path] = {}

    def path(self, target: str) -> str:
        return str(self._folders[os.fspath(target)] / Path(target).name)

    def __enter__(self) -> Staging:
        refuse_clashes(self._targets, self._inputs)
        for target in self._targets:
            folder = Path(target).absolute().parent
            try:
                folder.mkdir(parents=True, exist_ok=True)
                _remove_abandoned(folder)
                self._folders[target] = Path(tempfile.mkdtemp(_SUFFIX, _PREFIX, folder))
            except OSError as error:
                self._discard()
                raise _cannot_write(target, error) from error
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._publish()
            elif isinstance(error, OSError):
                raise _cannot_write("”, “".join(self._targets), error) from error
        finally:
            self._discard()

    def _publish(self) -> None:
        for target, folder in self._folders.items():
            self._refuse_losses(target, folder)
        for target, folder in self._folders.items():
            made = Path(self.path(target))
            if not made.exists():
                continue
            try:
                os.replace(made, target)
                for suffix in _STALE_SUFFIXES:
                    Path(target + suffix).unlink(missing_ok=True)
                for sidecar in folder.iterdir():
                    os.replace(sidecar, folder.parent / sidecar.name)
            except OSError as error:
                raise _cannot_write(target, error) from error

    def _refuse_losses(self, target: str, folder: Path) -> None:
        """What a format writes beside or inside its file is known only once it is written."""
        for sidecar in folder.iterdir():
            if any(_same_file(str(folder.parent / sidecar.name), source) for source in self._inputs):
                raise NoisewiseError(
                    f"The output “{target}” would replace “{sidecar.name}”, which belongs to an input. "
                    "Choose another file name."
                )
        if set(_geopackage_contents(target)) - set(_geopackage_contents(self.path(target))) and any(folder.iterdir()):
            raise _would_lose_layers(target)

    def _discard(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)


def refuse_clashes(targets: list[str], inputs: list[str]) -> None:
    """Refuse an output that would replace an input, another output or a folder."""
    for index, target in enumerate(targets):
        if any(_same_file(target, source) for source in inputs):
            raise NoisewiseError(f"The output “{target}” is also an input. Choose another file name.")
        if any(_same_file(target, other) for other in targets[:index]):
            raise NoisewiseError(f"Two outputs are both “{target}”. Give each its own file name.")
        if len(_geopackage_contents(target)) > 1:
            raise _would_lose_layers(target)
        if os.path.isdir(target) or target.startswith("/vsi"):
            raise NoisewiseError(f"The output “{target}” is not a file on disk. Choose a file name.")


def _geopackage_contents(path: str) -> list[str]:
    """The kind of each layer in a GeoPackage; none for any other file."""
    if not path.lower().endswith(".gpkg") or not os.path.isfile(path):
        return []
    try:
        with closing(sqlite3.connect(Path(path).absolute().as_uri() + "?immutable=1", uri=True)) as database:
            layers = database.execute("SELECT data_type FROM gpkg_contents WHERE table_name != 'layer_styles'")
            return [kind for (kind,) in layers]
    except sqlite3.Error:
        return []


def _would_lose_layers(target: str) -> NoisewiseError:
    return NoisewiseError(
        f"The output “{target}” holds other layers, which replacing it would lose. Choose another file name; "
        "features can also be added to it as a layer, with “Save to GeoPackage”."
    )


def _same_file(first: str, second: str) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def _remove_abandoned(folder: Path) -> None:
    """Clear what killed jobs left long ago; a recent folder may belong to a job that is still running."""
    for partial in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError):
            touched = max(path.stat().st_mtime for path in (partial, *partial.iterdir()))
            if time.time() - touched > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(partial)


def _cannot_write(target: str, error: OSError) -> NoisewiseError:
    return NoisewiseError(
        f"Cannot write “{target}”: {error.strerror or error}. Check that the disk has room, that the folder "
        "is writable and that no other program has the file open."
    )
