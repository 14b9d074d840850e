"""Vector results as plain data, for the caller to put in any layer or file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class VectorTable:
    geometry_type: str  # "Point", "LineString", "Polygon", or one of those after "Multi"
    crs: str  # WKT; empty if the raster has none
    fields: Sequence[tuple[str, type]]  # int, float or str; names of at most 10 letters fit a shapefile
    geometries: Sequence[bytes]  # WKB
    rows: Sequence[Sequence[Any]]  # None or NaN for NULL

    def __repr__(self) -> str:
        names = ", ".join(name for name, _ in self.fields)
        return f"<VectorTable of {len(self.rows):,} {self.geometry_type} features with {names}>"


class Batches(Sequence[Any]):
    """Geometries or rows that `make(start, end)` gives a batch at a time, so that they are never all in memory."""

    _SIZE = 512

    def __init__(self, count: int, make: Callable[[int, int], Sequence[Any]]) -> None:
        self._indices, self._make = range(count), make
        self._start = -1
        self._items: Sequence[Any] = ()

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in self._indices[index]]
        index = self._indices[index]
        if (start := index - index % self._SIZE) != self._start:
            self._items, self._start = self._make(start, min(start + self._SIZE, len(self))), start
        return self._items[index - start]
