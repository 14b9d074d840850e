"""Outlining the bright objects of one chip of the image, and measuring how each stands out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .radar import Radar
from .rectangles import Rectangle, covering_rectangle
from .regions import EIGHT_WAY, connected, grown
from .sidelobes import sidelobe_power

SEED = 7.0  # spreads above the sea
_GLOW = 2.5
_SEA_IN_SPREADS = 6.5  # the level of a usual sea, from which decibels are counted
_PICTURE_CUT = 0.33
_BRIGHTEST_CREST, _SHORTEST_CREST = 2.5 * SEED, 40  # in spreads, and in pixels
_OVER_CREST, _OWN_SHARE, _CREST_CONTRAST = 1.5, 0.7, 2.5
_MOST_VISITS = 2_000_000  # to the pixels of one glow; a town would otherwise take minutes


@dataclass(frozen=True)
class Chip:
    """Brightness is in spreads above the sea, and NaN where there is no data."""

    smooth: np.ndarray
    sharp: np.ndarray  # of single pixels
    land: np.ndarray
    white: np.ndarray  # a picture's highest value
    origin: tuple[int, int]  # the image's row and column of the first pixel

    def part(self, box: tuple[slice, slice], margin: int) -> Chip:
        rows, columns = (slice(max(side.start - margin, 0), side.stop + margin) for side in box)
        origin = self.origin[0] + rows.start, self.origin[1] + columns.start
        return Chip(
            self.smooth[rows, columns],
            self.sharp[rows, columns],
            self.land[rows, columns],
            self.white[rows, columns],
            origin,
        )

    def box_around(self, rows: np.ndarray, columns: np.ndarray, margin: int) -> tuple[slice, ...]:
        return tuple(
            slice(max(places.min() - margin, 0), min(places.max() + margin + 1, size))
            for places, size in zip((rows, columns), self.land.shape, strict=True)
        )

    def without(self, power: np.ndarray | None) -> Chip:
        if power is None:
            return self
        gain = np.sqrt(np.maximum(1 - power / np.maximum(np.square(self.smooth), 1), 0))
        return replace(self, smooth=self.smooth * gain, sharp=self.sharp * gain)

    def outlined(self, outline: Rectangle, rows: np.ndarray, columns: np.ndarray) -> dict[str, Any]:
        """The fields of `Outlined` for some of this chip's pixels."""
        values, (top, left) = self.smooth[rows, columns], self.origin
        brightest = int(values.argmax())
        return {
            "outline": outline.moved(left, top),
            "rows": (rows + top).astype(np.int32),
            "columns": (columns + left).astype(np.int32),
            "level": float(np.quantile(values, 0.8)),
            "peak": float(values[brightest]),
            "peak_at": (float(columns[brightest] + left + 0.5), float(rows[brightest] + top + 0.5)),
        }


@dataclass(frozen=True)
class Outlined:
    """An object in the image's pixels. Brightness is in spreads above the sea."""

    outline: Rectangle
    rows: np.ndarray  # of its bright pixels
    columns: np.ndarray
    level: float  # of its brighter part
    peak: float
    peak_at: tuple[float, float]  # x, y

    @property
    def energy(self) -> float:
        return self.level * len(self.rows)


@dataclass(frozen=True)
class Hull(Outlined):
    """An object in open water, and what the ring around it holds."""

    around: float  # the median of the ring's water
    clutter: float  # its 84th percentile
    rim: float  # the 98th percentile of the whole ring
    crowd: float  # the share of the ring that is as bright as a ship
    shore: float  # the share that is land
    whiteness: float  # how far the object lies from the sea towards a picture's white
    cut: float  # the share of its outline that nodata or the image's edge makes
    is_joined: bool  # to a larger object, by their glow


def find_hulls(chip: Chip, owned: np.ndarray, radar: Radar) -> list[Hull]:
    """The objects of each glow, a connected region above the sea, that has a seed among the `owned` pixels."""
    lit = (chip.smooth > _GLOW) & ~chip.land
    labels, _ = ndimage.label(grown(lit, radar.side), EIGHT_WAY)
    boxes, hulls = ndimage.find_objects(labels), []
    for label in np.unique(labels[owned & lit & (chip.smooth > SEED)]).tolist():
        box = boxes[label - 1]
        part = chip.part(box, ring_reach(max(side.stop - side.start for side in box), radar))
        top, left = (own - whole for own, whole in zip(part.origin, chip.origin, strict=True))
        place = np.s_[top : top + part.land.shape[0], left : left + part.land.shape[1]]
        hulls += _hulls_of_glow(part, (labels[place] == label) & lit[place], radar)
    return [hull for hull in hulls if _is_own(hull, owned, chip.origin)]


def _is_own(hull: Hull, owned: np.ndarray, origin: tuple[int, int]) -> bool:
    """Another chip has the whole of what runs off this one."""
    rows, columns = hull.rows - origin[0], hull.columns - origin[1]
    is_inside = rows.min() > 0 and columns.min() > 0 and rows.max() < len(owned) - 1
    return bool(is_inside and columns.max() < owned.shape[1] - 1 and owned[rows, columns].any())


def ring_reach(length: float, radar: Radar) -> int:
    """How far beyond an object its ring ends."""
    return round(4 * radar.side + 8 + 0.2 * length)


def _hulls_of_glow(chip: Chip, glow: np.ndarray, radar: Radar) -> list[Hull]:
    """Largest first, since sidelobes and wakes join ships that lie close."""
    if not radar.is_picture:
        chip = chip.without(sidelobe_power(chip.smooth, glow, radar.resolution, radar.side))
    rows, columns = np.nonzero(glow & (chip.smooth > _GLOW))
    hulls: list[Hull] = []
    for _ in range(_MOST_VISITS // max(len(rows), 10_000) + 1):
        if not len(rows):
            break
        values = chip.smooth[rows, columns]
        if values.max() < max(SEED, 0.4 * hulls[0].level if hulls and radar.is_picture else 0):
            break
        cut = _cut(values, radar)
        bright = values > cut
        x, y = columns + 0.5, rows + 0.5
        outline = covering_rectangle(x[bright], y[bright])
        inside = bright & outline.contains(x, y, 1)
        hull = _measure(chip, rows[inside], columns[inside], cut, radar, bool(hulls))
        if not radar.is_picture and _is_crest(chip, hull, rows[bright], columns[bright]):
            left = values > _OVER_CREST * hull.level
        else:
            hulls.append(hull)
            left = ~outline.contains(x, y, radar.side + 0.15 * outline.width)
        rows, columns = rows[left], columns[left]
    return hulls


def _is_crest(chip: Chip, hull: Hull, rows: np.ndarray, columns: np.ndarray) -> bool:
    """Whether it is dim, and either one of many or a stretch of something that runs on through these bright pixels."""
    if hull.level > _BRIGHTEST_CREST or hull.outline.length < _SHORTEST_CREST:
        return False
    if hull.level - hull.around < _CREST_CONTRAST * (hull.clutter - hull.around):
        return True
    bright, own = np.zeros((2, *chip.land.shape), bool)
    bright[rows, columns] = own[hull.rows - chip.origin[0], hull.columns - chip.origin[1]] = True
    whole = connected(bright, own)
    y, x = (places + start + 0.5 for places, start in zip(np.nonzero(whole), chip.origin, strict=True))
    leaves_chip = whole[[0, -1]].any() or whole[:, [0, -1]].any()
    return bool(leaves_chip or hull.outline.contains(x, y, 3).mean() < _OWN_SHARE)


def _cut(values: np.ndarray, radar: Radar) -> float:
    """Half way in decibels from the sea to the hull. A picture's white hides how bright that is, so it cuts higher."""
    if radar.is_picture:
        return _GLOW + _PICTURE_CUT * (float(values.max()) - _GLOW)
    cut = _GLOW
    for _ in range(4):
        level = float(np.quantile(values[values > cut], 0.6))
        cut = max(_SEA_IN_SPREADS * (math.sqrt(1 + level / _SEA_IN_SPREADS) - 1), level / 4, _GLOW)
    return cut


def _measure(chip: Chip, rows: np.ndarray, columns: np.ndarray, cut: float, radar: Radar, is_joined: bool) -> Hull:
    # Smoothing has spread the object, so its size is that of the pixels that are bright by themselves.
    sharp = chip.sharp[rows, columns]
    whiteness = float(np.quantile(sharp, 0.95) / max(chip.white[rows[0], columns[0]], 1))
    own = sharp >= min(cut, sharp.max())
    rows, columns = rows[own], columns[own]
    outline = Rectangle.around(columns + 0.5, rows + 0.5)
    reach = ring_reach(outline.length, radar)
    box = chip.box_around(rows, columns, reach)
    y, x = np.ogrid[box]
    distance, smooth = outline.distance(x + 0.5, y + 0.5), chip.smooth[box]
    ring = (distance > radar.side + 0.05 * outline.length) & (distance <= reach) & np.isfinite(smooth)
    seen = np.sort(smooth[ring]) if ring.any() else np.zeros(1)
    water = max(int(np.searchsorted(seen, max(cut, SEED))), 1)  # without other ships
    unseen = grown(~grown(np.isfinite(smooth), 3), 3)  # not single missing pixels
    return Hull(
        **chip.outlined(outline, rows, columns),
        around=float(seen[water // 2]),
        clutter=float(seen[int(0.84 * water)]),
        rim=float(seen[int(0.98 * len(seen))]),
        crowd=1 - water / len(seen),
        shore=np.count_nonzero(chip.land[box][ring]) / len(seen),
        whiteness=whiteness,
        cut=float(unseen[np.abs(distance - 0.75) <= 1].mean()),
        is_joined=is_joined,
    )
