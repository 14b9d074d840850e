"""The decorators of all numba code, and the cache of compiled kernels."""

from __future__ import annotations

import hashlib
import os
import secrets
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from ..waiting import loading

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf", which remove NaN checks. No "reassoc" or "arcp", under which a loop's vector body
# and scalar tail round differently, so that a result would depend on where a tile begins.
_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}

_declaring = threading.Lock()
_fingerprints: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile a serial loop that releases the GIL, and keep it between runs. Threads come from the engine."""
    folder = _cache_folder(function)
    with _declaring:
        # numba reads its cache folder once, here; other plugins get theirs back.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled = numba.njit(**_OPTIONS)(function)
            compile_now = compiled.compile
            compiled.compile = lambda signature: loading(lambda: compile_now(signature))
            if folder:
                compiled._cache = _CheckedCache(function)
            return cast(Function, compiled)
        finally:
            numba.config.CACHE_DIR = theirs


def inline(function: Function) -> Function:
    """A scalar helper that becomes part of the kernel that calls it, so the caller's loop can vectorise.

    Python cannot call it.
    """
    _fingerprint(function)
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


@contextmanager
def on_compile(notify: Callable[[], object]) -> Iterator[None]:
    """Call `notify` whenever a kernel is compiled, not loaded from the cache, inside the block."""

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            notify()

        def on_end(self, _: object) -> None:
            return None

    with event.install_listener("numba:compile", Listener()):
        yield


class _CheckedCache(caching.FunctionCache):
    """A cache that recompiles when a file is damaged. numba itself would fail on it at every run, or run its code."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if all(_checksum_file(file).read_text("ascii") == _checksum(file) for file in self._files()):
                # numba would first load all that it needs to compile, which is a fifth of a small run's time.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
        except Exception:  # reading a damaged file may raise anything
            return self._clear()
        return self._clear()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
            for file in self._files():
                _checksum_file(file).write_text(_checksum(file), "ascii")
        except Exception:  # a full disk, or damage that could not be cleared: the kernel runs all the same
            self._clear()

    def _files(self) -> list[Path]:
        return list(Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"))

    def _clear(self) -> None:
        for file in self._files():
            with suppress(OSError):
                file.unlink()


def _checksum_file(file: Path) -> Path:
    return file.with_name(file.name + ".crc")


def _checksum(file: Path) -> str:
    return str(zlib.crc32(file.read_bytes()))


def _fingerprint(function: Callable[..., Any]) -> str:
    """A digest of all that compiled code depends on: numba itself checks only the function's own file."""
    module = function.__module__
    if module not in _fingerprints:
        parts = [module, numba.__version__, str(numba.config.BOUNDSCHECK)]
        files = [Path(__file__).with_name(name) for name in ("jit.py", "lanes.py", "fastmath.py")]
        parts += [file.read_text("utf-8") for file in (*files, Path(function.__code__.co_filename))]
        for name, value in sorted(function.__globals__.items()):
            if name.isupper() and isinstance(value, int | float | tuple):
                parts.append(f"{name}={value}")
            elif isinstance(value, numba.core.dispatcher.Dispatcher):
                parts.append(_fingerprints.get(value.py_func.__module__, ""))
        _fingerprints[module] = hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
    return _fingerprints[module]


def _cache_folder(function: Callable[..., Any]) -> str:
    """A folder of the user's, since the plugin's may be read-only. Empty if there is none to write to."""
    name = f"{function.__module__}-{_fingerprint(function)}"
    try:
        folder = _user_cache() / "noisewise" / name
        folder.mkdir(parents=True, exist_ok=True)
        # Not through tempfile, which on Windows retries endlessly where writing is refused.
        (trial := folder / secrets.token_hex(8)).touch()
        trial.unlink()
    except (OSError, RuntimeError):
        return ""
    return str(folder)


def _user_cache() -> Path:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
