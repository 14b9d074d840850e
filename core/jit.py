"""The decorators of all numba code, and the cache of compiled kernels."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf", which remove NaN checks. No "reassoc" or "arcp", under which a loop's vector body
# and scalar tail round differently, so that a result would depend on where a tile begins.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}

_declaring = threading.Lock()
_fingerprints: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile a serial loop that releases the GIL, and keep it between runs. Threads come from the engine."""
    folder = _cache_folder(function)
    with _declaring:
        # numba reads its cache folder once, here; other plugins get theirs back.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            return cast(Function, numba.njit(cache=bool(folder), **_OPTIONS)(function))
        finally:
            numba.config.CACHE_DIR = theirs


def inline(function: Function) -> Function:
    """A scalar helper that becomes part of the kernel that calls it, so the caller's loop can vectorise."""
    _fingerprint(function)
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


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


def _fingerprint(function: Callable[..., Any]) -> str:
    """A digest of all that compiled code depends on: numba itself checks only the function's own file."""
    module = function.__module__
    if module not in _fingerprints:
        parts = [module, numba.__version__, str(numba.config.BOUNDSCHECK)]
        parts += [Path(file).read_text("utf-8") for file in (__file__, function.__code__.co_filename)]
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
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return ""
    return str(folder)


def _user_cache() -> Path:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
