"""A polarisation's calibration and noise tables: backscatter = (number² − noise) / A²."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....data.geo.window import Window
from ..download import Download
from ..xml_tree import Node, find, numbers_in
from . import kernels

_BLOCK_LIMITS = "firstAzimuthLine", "firstRangeSample", "lastAzimuthLine", "lastRangeSample"


@dataclass(frozen=True)
class Table:
    """Values at some pixels of some lines, which are interpolated bilinearly."""

    lines: np.ndarray
    rows: np.ndarray  # float32 (lines, every column of the image)

    @classmethod
    def of(cls, vectors: Sequence[Node], tag: str, width: int) -> Table:
        lines = np.array([numbers_in(vector, "line")[0] for vector in vectors])
        rows = [np.interp(np.arange(width), numbers_in(vector, "pixel"), numbers_in(vector, tag)) for vector in vectors]
        if not (len(lines) and np.isfinite(rows).all()):
            raise ValueError(tag)
        return cls(np.sort(lines), np.array(rows, np.float32)[np.argsort(lines)])

    def along(self, lines: np.ndarray, left: int, right: int) -> np.ndarray:
        return kernels.blend_rows(self.rows, np.interp(lines, self.lines, np.arange(len(self.lines))), left, right)

    def over(self, window: Window) -> np.ndarray:
        return self.along(np.arange(window.row, window.bottom), window.column, window.right)


@dataclass(frozen=True)
class Noise:
    """The thermal noise, in squared numbers: a profile in range, times one in azimuth for each block of a sub-swath."""

    in_range: Table
    in_azimuth: Sequence[tuple[Window, np.ndarray, np.ndarray]]  # a block, some of its lines, and their factors

    def over(self, window: Window) -> np.ndarray:
        noise = self.in_range.over(window)
        for block, lines, factors in self.in_azimuth:
            if all((part := block.clipped(window)).shape):
                noise[part.within(window)] *= np.interp(range(part.row, part.bottom), lines, factors).astype("f4")[
                    :, None
                ]
        return noise


@dataclass(frozen=True)
class Calibration:
    gains: Table  # A for σ⁰, or for the β⁰ that flattening starts from
    flat_gains: Table  # A for the result on flat ground
    noise: Noise | None = None

    def apply(self, numbers: np.ndarray, window: Window, out: np.ndarray) -> None:
        """Negative results stay, since clipping them would raise the mean of dark ground. The number 0 gives NaN."""
        np.square(numbers, out=out, dtype=np.float32)
        if self.noise:
            out -= self.noise.over(window)
        out /= np.square(self.gains.over(window))
        np.copyto(out, np.float32(np.nan), where=numbers == 0)

    def noise_at(self, line: int, sample: int) -> float:
        """The backscatter that noise removal subtracts from flat ground there."""
        pixel = Window(line, sample, 1, 1)
        return (self.noise.over(pixel) / self.flat_gains.over(pixel) ** 2).item() if self.noise else 0.0


def read_calibration(download: Download, member: str, width: int, flattens: bool) -> Calibration:
    vectors = find(download.xml(member), "calibrationVector")
    try:
        tables = [Table.of(vectors, tag, width) for tag in (("betaNought", "gamma") if flattens else ("sigmaNought",))]
    except (IndexError, ValueError):
        tables = []
    if not (tables and all((table.rows > 0).all() for table in tables)):
        raise download.damaged(member, "calibration table")
    return Calibration(tables[0], tables[-1])


def read_noise(download: Download, member: str, width: int) -> Noise:
    """Before processor 2.90 the table has other tags, and no profiles in azimuth."""
    xml = download.xml(member)
    try:
        in_range = Table.of(find(xml, "noise(Range)?Vector"), "noise(Range)?Lut", width)
        return Noise(in_range, [_azimuth_block(vector) for vector in find(xml, "noiseAzimuthVector")])
    except (IndexError, ValueError):
        raise download.damaged(member, "noise table") from None


def _azimuth_block(vector: Node) -> tuple[Window, np.ndarray, np.ndarray]:
    top, left, bottom, right = (int(numbers_in(vector, tag)[0]) for tag in _BLOCK_LIMITS)
    lines, factors = np.array([numbers_in(vector, "line"), numbers_in(vector, "noiseAzimuthLut")])
    return Window(top, left, bottom - top + 1, right - left + 1), lines, factors
