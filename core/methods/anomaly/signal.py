"""The shape of the signal that is sought: a square, or a template that the user drew."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...data.engine.sampling import read_window
from ...data.raster.opening import open_image
from .options import MAX_TARGET


@dataclass(frozen=True)
class Signal:
    """The signal's shape. Offsets count from the marked pixel, which is the footprint's nearest to its centre."""

    offsets: np.ndarray  # (cells, 2)
    weights: np.ndarray  # (cells, 1 or bands): the relative levels f
    centre: tuple[int, int]  # of the guard and window
    side: int

    @classmethod
    def of(cls, shape: np.ndarray) -> Signal:
        """Build a signal from relative levels (1 or bands, rows, columns). The footprint is where any is not 0."""
        shape = shape[:1] if (shape == shape[0]).all() else shape
        cells = np.argwhere(shape.any(axis=0))
        centre, side = (cells.min(axis=0) + cells.max(axis=0)) // 2, int(np.ptp(cells, axis=0).max()) + 1
        marked = cells[np.square(cells - centre).sum(axis=1).argmin()]
        row, column = (centre - marked).tolist()
        return cls(cells - marked, shape[:, cells[:, 0], cells[:, 1]].T.astype(float), (row, column), side)

    @classmethod
    def square(cls, side: int) -> Signal:
        return cls.of(np.ones((1, side, side)))

    @property
    def differs_by_band(self) -> bool:
        return self.weights.shape[1] > 1


def read_template(source: Source, bands: int, guard: int, progress: Progress) -> Signal:
    """Read the signal's shape from a small raster. Nodata counts as 0, separately in each band."""
    template = open_image(source, progress.quiet())
    name, grid = f"The template “{template.name}”", template.grid
    if len(template.bands) not in (1, bands):
        raise NoisewiseError(
            f"{name} has {len(template.bands)} bands, but {bands} of the image are used. Give a template with one "
            "band for all, or one for each."
        )
    if max(grid.height, grid.width) > MAX_TARGET:
        raise NoisewiseError(
            f"{name} is {grid.width} × {grid.height} pixels; the limit is {MAX_TARGET} × {MAX_TARGET}. Clip it to "
            "the signal."
        )
    planes = []
    for band, _ in progress.each(template.bands):
        alone = open_image(replace(source, bands=(band.number,)), progress.quiet())
        planes.append(read_window(alone, grid.window).values[0])
    if not np.any(planes):
        raise NoisewiseError(f"{name} holds only zeros or nodata. Draw the signal's relative levels in it.")
    signal = Signal.of(np.array(planes))
    if signal.side > guard:
        raise NoisewiseError(f"{name} is {signal.side} pixels across, more than GUARD, which is {guard}. Widen GUARD.")
    return signal
