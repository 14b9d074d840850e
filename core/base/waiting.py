"""Steps that take seconds and cannot check for cancelling, such as loading a library or compiling."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .progress import Progress

Result = TypeVar("Result")
_job: ContextVar[Progress | None] = ContextVar("noisewise_job", default=None)


@contextmanager
def cancellable(progress: Progress) -> Iterator[None]:
    """Make `in_background` check this progress for cancelling, on this thread and inside the block."""
    token = _job.set(progress)
    try:
        yield
    finally:
        _job.reset(token)


def in_background(step: Callable[[], Result]) -> Result:
    """Run a step on another thread, so that a cancel need not wait for it. The step must be safe to abandon."""
    if (progress := _job.get()) is None:
        return step()
    pool = futures.ThreadPoolExecutor(1, "noisewise")
    try:
        return progress.wait_for(pool.submit(lambda: _alone(step)))
    finally:
        pool.shutdown(wait=False)


def loading(step: Callable[[], Result]) -> Result:
    """Run an import or a compilation in the background, pausing the garbage collector, which would only slow it."""

    def with_collector_paused() -> Result:
        if not gc.isenabled():
            return step()
        gc.disable()
        try:
            return step()
        finally:
            gc.enable()

    return in_background(with_collector_paused)


def _alone(step: Callable[[], Result]) -> Result:
    _job.set(None)  # a new thread may inherit its parent's context
    return step()
