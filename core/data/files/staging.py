"""Safe writing: a job's outputs are made beside their targets, and take their names all together or not at all."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path

from ...base.errors import NoisewiseError
from ...base.waiting import in_background
from . import containers, guards
from .replacing import Replacement, new_folder, remove_folder, require_replaceable, write_out
from .sidecars import same_file, sidecars_of

_PREFIX, _SUFFIX = ".noisewise-", ".partial"
_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600
_current: ContextVar[Staging | None] = ContextVar("noisewise_staging", default=None)


class Staging:
    """Enter it before any work, so that a target which cannot be replaced is refused at once.

    `targets` are the job's output paths (None where one was not asked for) and `inputs` the files that it
    reads. Write each output to `staging.path(target)`. Inside a staging that has all the same targets, it
    leaves the publishing to that one.

    `layers` are (database, layer name) outputs, which leave the rest of their file alone. `released` makes the
    calling program let go of the targets while they are replaced.
    """

    def __init__(
        self,
        targets: Iterable[str | None],
        inputs: Iterable[str] = (),
        layers: Iterable[tuple[str, str]] = (),
        released: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self._targets = [os.fspath(target) for target in targets if target]
        self._inputs, self._layers, self._released = list(inputs), list(layers), released
        self._folders: dict[tuple[str, str], Path] = {}
        self._outer: Staging | None = None
        self._replacement = Replacement()

    def path(self, target: str, layer: str = "") -> str:
        return str((self._outer or self)._folders[os.fspath(target), layer] / Path(target).name)

    def __enter__(self) -> Staging:
        outer = _current.get()
        if outer and not self._layers and set(self._targets) <= set(outer._targets):
            guards.refuse_inputs(outer._targets, self._inputs)
            outer._inputs += self._inputs
            self._outer = outer
            return self
        guards.refuse_inputs(self._targets, self._inputs)
        self._check()
        try:
            self._prepare()
        except BaseException:
            self._discard()
            raise
        self._token = _current.set(self)
        return self

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        if self._outer:
            return
        _current.reset(self._token)
        try:
            if error is None:
                self._publish()
            elif isinstance(error, OSError):
                raise _cannot_write("”, “".join(self._targets), error) from error
        finally:
            self._discard()

    def _check(self) -> None:
        guards.refuse_clashes(self._targets)
        for database, layer in self._layers:
            guards.require_room_for_layer(database, layer)

    def _prepare(self) -> None:
        for target, layer in (*((target, "") for target in self._targets), *self._layers):
            with _writing(target):
                folder = Path(target).absolute().parent
                folder.mkdir(parents=True, exist_ok=True)
                _remove_abandoned(folder)
                self._folders[target, layer] = new_folder(folder, _PREFIX, _SUFFIX)
        try:
            self._try_targets()
        except NoisewiseError:
            with self._released():
                self._try_targets()

    def _try_targets(self) -> None:
        for target in self._targets:
            if containers.is_in_use(target):
                _held_features(target)
                continue  # its layer will be replaced inside it
            path = Path(target)
            parts = [path.with_suffix(part) for part in (".dbf", ".shx")] if path.suffix.lower() == ".shp" else []
            for file in (path, *parts, *self._stale(path)):
                with _writing(str(file)):
                    require_replaceable(file)

    def _stale(self, target: Path) -> list[Path]:
        kept = (*self._inputs, *self._targets)
        return [file for file in sidecars_of(target) if not any(same_file(file, other) for other in kept)]

    def _publish(self) -> None:
        made = [place for place in self._folders if os.path.exists(self.path(*place))]
        for target, layer in made:
            if os.path.exists(target):
                with _writing(target):
                    in_background(partial(write_out, self._folders[target, layer]))
        self._check()  # the files may have changed during the work
        for target, layer in made:
            if not layer:
                guards.refuse_other_kind(target, set(containers.contents(self.path(target)).values()))
                guards.refuse_foreign_sidecars(Path(target), list(self._folders[target, ""].iterdir()), self._inputs)
        with self._released(), self._replacement:
            # A database's transaction cannot be undone afterwards, so it comes last.
            for target, layer in sorted(made, key=lambda place: bool(place[1]) or containers.is_in_use(place[0])):
                with _writing(target):
                    self._put(target, layer)

    def _put(self, target: str, layer: str) -> None:
        if layer and os.path.exists(target) and os.path.getsize(target):
            containers.copy_layer(self.path(target, layer), target)
        elif containers.is_in_use(target):
            containers.copy_layer(self.path(target), target, replaced=_held_features(target))
        else:
            folder, path = self._folders[target, layer], Path(target)
            files = sorted(folder.iterdir(), key=lambda file: file.name == path.name)
            earlier = new_folder(folder, "", "")
            for file in self._stale(path):
                self._replacement.remove(file, earlier)
            for file in files:
                self._replacement.put(file, path.with_name(file.name), earlier)

    def _discard(self) -> None:
        if not self._replacement.stranded:
            for folder in self._folders.values():
                remove_folder(folder)


def _held_features(database: str) -> list[str]:
    """The layers of a database that is open elsewhere. Only features can be replaced under its reader."""
    held = containers.contents(database)
    if containers.RASTER in held.values():
        raise NoisewiseError(f"Cannot write “{database}”: another program has it open. Close it there.")
    return list(held)


def _remove_abandoned(folder: Path) -> None:
    """Clear what killed jobs left long ago; a recent folder may belong to a job that is still running."""
    for left in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError):
            touched = max(path.stat().st_mtime for path in (left, *left.iterdir()))
            if time.time() - touched > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(left)


@contextmanager
def _writing(target: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _cannot_write(target, error) from error


def _cannot_write(target: str, error: OSError) -> NoisewiseError:
    return NoisewiseError(
        f"Cannot write “{target}”: {error.strerror or error}. Check that the disk has room, that the folder "
        "is writable and that no other program has the file open."
    )
