"""External sorting: sorted runs of keys are kept in a temporary file, and read back by range of value."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Sequence

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress

_IN_MEMORY = 16 * 2**20
_FENCE = 256  # one key in so many stays in memory, to choose the ranges by


class SortedRuns:
    """Add sorted runs, `cut` them all at the same keys, and then read any range, from any thread."""

    def __init__(self, kind: np.dtype) -> None:
        self._kind, self._lock = kind, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, prefix="noisewise-")  # noqa: SIM115 (see close)
        self._starts = [0]
        self._cuts = np.zeros((0, 0), np.int64)
        self.fences = [np.empty(0, kind)]

    def __len__(self) -> int:
        return self._starts[-1]

    def add(self, keys: np.ndarray) -> None:
        if not len(keys):
            return
        try:
            self._file.write(keys.data)
            self._file.flush()
        except OSError as error:
            raise NoisewiseError(
                f"Cannot keep the sorted scores in {tempfile.gettempdir()} ({error.strerror}). They need "
                f"{self._kind.itemsize} bytes for each pixel. Make room there, or set TMPDIR or TEMP to another folder."
            ) from error
        self._starts.append(len(self) + len(keys))
        self.fences.append(keys[_FENCE // 2 :: _FENCE].copy())

    def cut(self, edges: np.ndarray, progress: Progress) -> np.ndarray:
        """Range i runs from edge i − 1 to just below edge i. Returns how many keys lie below each range, and in all."""
        self._cuts = np.empty((len(self._starts) - 1, len(edges) + 2), np.int64)
        for index, _ in progress.each(range(len(self._cuts))):
            start, end = self._starts[index : index + 2]
            self._cuts[index] = start, *(start + np.searchsorted(self._read([(start, end)]), edges)), end
        return (self._cuts - self._cuts[:, :1]).sum(axis=0)

    def within(self, number: int) -> np.ndarray:
        """The keys of one range, in no order."""
        return self._read(self._cuts[:, number : number + 2].tolist())

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _read(self, spans: Sequence[Sequence[int]]) -> np.ndarray:
        parts = bytearray()
        with self._lock:
            for start, end in spans:
                if start < end:
                    self._file.seek(start * self._kind.itemsize)
                    parts += self._file.read((end - start) * self._kind.itemsize)
        return np.frombuffer(parts, self._kind)


def range_edges(sets: Sequence[SortedRuns], keys_in_a_range: int) -> np.ndarray:
    """Choose range edges in pairs, so that a value which very many keys share has a range to itself."""
    step = max(keys_in_a_range // _FENCE, 1)
    values = np.sort(np.concatenate([fence for runs in sets for fence in runs.fences]))[step // 2 :: step]
    return np.unique(np.concatenate([values, values + 1]))
