"""The tile engine's back end on a Dask cluster, whose workers read the same storage themselves."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import closing, suppress
from typing import Any, TypeVar

import numpy as np

from ...base.about import version
from ...base.dependencies import DISTRIBUTED, require
from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ..geo.window import Window
from ..tiles.tile import Layer, Operation

Result = TypeVar("Result")

CONNECT_SECONDS = 5
WAIT_FOR_WORKERS_SECONDS = 30
# Finished tiles wait in this process to be written in order, so their number bounds its memory.
_MOST_IN_FLIGHT = 32
_REMEDY = "Or clear the scheduler setting (NOISEWISE_SCHEDULER) to run on this computer."


class Cluster:
    """Computes tiles on a Dask cluster. If a worker dies, the scheduler gives its tiles to another."""

    def __init__(self, operation: Operation[Any], layers: Sequence[Layer], address: str, progress: Progress) -> None:
        require(DISTRIBUTED)
        self._address = address
        self._client = _while_checking(self._connect, progress, discard=lambda client: client.close())
        try:
            threads = _while_checking(lambda: self._check_workers(layers), progress)
            # A task's result, not scattered data, so that it can be made again if its worker dies.
            self._job = self._client.submit(_Job(operation, tuple(layers)).itself, pure=False)
        except BaseException:
            self.close()
            raise
        self.tiles_in_flight = min(2 * sum(threads.values()) + 1, _MOST_IN_FLIGHT)
        progress.info(f"Running on the Dask cluster at {address}, with {len(threads)} workers.")

    def submit(self, window: Window) -> Any:
        try:
            return self._client.submit(_compute, self._job, window, version(), pure=False)
        except Exception as error:
            raise self._lost(error) from error

    def result(self, ticket: Any, progress: Progress) -> Any:
        return _while_checking(lambda: self._wait_for(ticket), progress)

    def close(self) -> None:
        # Closing waits on the network, which a cancelled job must not.
        closer = threading.Thread(target=self._close_quietly, daemon=True)
        closer.start()
        closer.join(0.5)

    def _close_quietly(self) -> None:
        with suppress(Exception):
            self._client.close(CONNECT_SECONDS)

    def _connect(self) -> Any:
        from distributed import Client

        try:
            return Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False, name="noisewise")
        except Exception as error:
            raise NoisewiseError(
                f"Cannot reach the Dask scheduler at {self._address} ({error}). Check that it is running and that "
                f"the address is right. {_REMEDY}"
            ) from error

    def _check_workers(self, layers: Sequence[Layer]) -> dict[str, int]:
        """Check each worker's NumPy, Noisewise and input files, and return its number of threads."""
        read = (file for layer in layers for file in layer.storage.files)
        files = {file: os.path.getsize(file) if os.path.isfile(file) else None for file in read if os.path.exists(file)}

        # Nested, so that they are sent whole and also run where there is no Noisewise.
        def numpy_version() -> str:
            try:
                import numpy
            except Exception:  # a broken package may raise anything
                return "none that loads"
            return numpy.__version__

        def is_same(file: str, size: int | None) -> bool:
            import os

            return os.path.isdir(file) if size is None else os.path.isfile(file) and os.path.getsize(file) == size

        def inspect() -> tuple[str, list[str]]:
            import importlib

            try:
                found = importlib.import_module("noisewise.core.about").version()
                importlib.import_module("noisewise.core.raster.classmap")
            except Exception as error:
                found = f"none that loads ({error})"
            return found, [file for file, size in files.items() if not is_same(file, size)]

        if not (threads := self._ask(self._client.nthreads)):
            raise NoisewiseError(f"The Dask scheduler at {self._address} has no workers. Start some. {_REMEDY}")
        # First, since another NumPy can also keep Noisewise from loading. The scheduler unpickles the job too.
        for worker, found in self._ask_workers(numpy_version).items():
            _require_numpy(found, f"The worker {worker}")
        _require_numpy(self._ask(lambda: self._client.run_on_scheduler(numpy_version)), "The scheduler")
        for worker, (found, unseen) in self._ask_workers(inspect).items():
            _require_version(found, version(), f"The worker {worker}")
            if unseen:
                raise NoisewiseError(
                    f"The worker {worker} cannot see “{unseen[0]}”, or sees a different file there. Put the "
                    f"inputs on storage that every worker has under the same path. {_REMEDY}"
                )
        return threads

    def _ask(self, question: Callable[[], Result]) -> Result:
        try:
            return question()
        except Exception as error:
            raise self._lost(error) from error

    def _ask_workers(self, question: Callable[[], Result]) -> dict[str, Result]:
        answers = self._ask(lambda: self._client.run(question, on_error="return"))
        # One that has just died is left out, and the others will do its share.
        answers = {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}
        for worker, answer in answers.items():
            if isinstance(answer, Exception):
                raise NoisewiseError(f"The worker {worker} cannot run this job ({answer}). Check its Python's version.")
        return answers

    def _wait_for(self, ticket: Any) -> Any:
        last_worker_seen = time.monotonic()
        while True:
            try:
                with suppress(TimeoutError, futures.TimeoutError):
                    return ticket.result(timeout=1)
                if self._client.nthreads():
                    last_worker_seen = time.monotonic()
            except NoisewiseError:
                raise
            except (Exception, futures.CancelledError) as error:
                raise self._lost(error) from error
            if time.monotonic() - last_worker_seen > WAIT_FOR_WORKERS_SECONDS:
                raise self._lost(RuntimeError("all of its workers are gone"))

    def _lost(self, error: BaseException) -> NoisewiseError:
        return NoisewiseError(
            f"The Dask cluster at {self._address} failed: {type(error).__name__}: {error}. Check its logs and run "
            f"again. {_REMEDY}"
        )


class _Job:
    """A job to send to the workers. It is no dataclass, because Dask would take that apart in search of tasks."""

    def __init__(self, operation: Operation[Any], layers: tuple[Layer, ...]) -> None:
        self.operation, self.layers = operation, layers

    def itself(self) -> _Job:
        return self


def _compute(job: _Job, window: Window, wanted_version: str) -> Any:
    _require_version(version(), wanted_version, "A worker that joined the cluster")
    tiles = []
    for layer in job.layers:
        with closing(layer.open()) as reader:
            tiles.append(reader.fetch(window, job.operation.halo)())
    return job.operation(*tiles)


def _require_numpy(found: str, who: str) -> None:
    """NumPy 2 moved the modules that a pickled array names."""
    major = np.__version__.partition(".")[0]
    if found.partition(".")[0] != major:
        raise NoisewiseError(
            f"{who} has another major version of NumPy: {found}, where this computer has {np.__version__}, so they "
            f"cannot exchange arrays. Install NumPy {major}.x on the scheduler and every worker, and restart them. "
            f"{_REMEDY}"
        )


def _require_version(found: str, wanted: str, who: str) -> None:
    if found != wanted:
        raise NoisewiseError(
            f"{who} has another version of Noisewise: {found}, where this computer has {wanted}. Install "
            f"version {wanted} on every worker and restart it."
        )


def _while_checking(call: Callable[[], Result], progress: Progress, discard: Callable[[Result], object] = id) -> Result:
    """Run a call that waits on the network, while this thread stays free to cancel."""
    pool = futures.ThreadPoolExecutor(1, "noisewise-cluster")
    pending = pool.submit(call)
    pool.shutdown(wait=False)
    try:
        return progress.wait_for(pending)
    except BaseException:
        pending.add_done_callback(lambda done: done.exception() or discard(done.result()))
        raise
