"""Running jobs other than image tiles on as many threads as the settings allow."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent import futures
from typing import TypeVar

from .progress import Progress
from .settings import current_settings

Result = TypeVar("Result")


def on_threads(jobs: Sequence[Callable[[], Result]], progress: Progress) -> list[Result]:
    """Run the jobs, and return their results in order."""
    pool = futures.ThreadPoolExecutor(current_settings().threads, "noisewise")
    try:
        return [step.wait_for(future) for future, step in progress.each([pool.submit(job) for job in jobs])]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
