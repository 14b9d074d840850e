"""Ships at a quay, which are part of the land's outline: solid, slender and bright, with water along them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .hulls import Chip, Outlined
from .radar import Radar
from .rectangles import Rectangle
from .regions import grown

BRILLIANT = 45.0  # spreads, or about 18 dB above the water: it takes the place of a picture's white
_OVER_LAND = 4.0
_CUTS = 0.3, 0.55, 0.8  # of white
_BLURS = 5, 11, 21  # pixels; each parts a hull from the thinner things that it touches
_FEWEST_CELLS, _FEWEST_PICTURE_CELLS = 25, 45  # in a picture, any building is as white as a ship
_LEAST_ASPECT, _MOST_ASPECT, _LEAST_FILL = 2.0, 12, 0.62
_LEAST_WHITENESS = 0.6
_OPEN_SIDE, _OPEN_END, _OPEN_ALL_ROUND = 0.6, 0.15, 0.4  # shares of water
_AFLOAT = 0.25  # of the fewest cells, for one with water all round
_SHORE_BAND = 33  # pixels; what is dark further inland is no water


@dataclass(frozen=True)
class Berth(Outlined):
    signs: tuple[float, ...]  # each above 1 where it speaks for a ship


def find_berths(chip: Chip, owned: np.ndarray, radar: Radar) -> list[Berth]:
    """Every likely outline at several cuts and blurs, so one ship may have several."""
    if radar.is_picture:
        white = float(np.median(chip.white[owned & chip.land]))
    else:
        white = max(BRILLIANT, _OVER_LAND * float(np.median(chip.smooth[chip.land])))
    unseen = grown(np.pad(np.isnan(chip.smooth[1:-1, 1:-1]), 1, constant_values=True), 5)
    afloat = grown(~chip.land & np.isfinite(chip.smooth), _SHORE_BAND)
    fewest = (_FEWEST_PICTURE_CELLS if radar.is_picture else _FEWEST_CELLS) * max(radar.resolution, 2) ** 2
    berths = []
    for cut in _CUTS:
        bright = (chip.smooth > cut * white).view(np.uint8) * np.uint8(255)
        for blur in _BLURS:
            solid = ndimage.uniform_filter(bright, blur) > 150
            if not (solid & owned).any():
                break
            labels, _ = ndimage.label(solid)
            boxes = ndimage.find_objects(labels)
            # What runs on out of sight may be any shape.
            for label in np.setdiff1d(labels[owned], [0, *np.unique(labels[unseen])]).tolist():
                box = boxes[label - 1]
                rows, columns = np.nonzero(labels[box] == label)
                if len(rows) > 0.6 * _AFLOAT * fewest:
                    berths += _judge(chip, rows + box[0].start, columns + box[1].start, white, afloat, fewest)
    return berths


def _judge(
    chip: Chip, rows: np.ndarray, columns: np.ndarray, white: float, afloat: np.ndarray, fewest: float
) -> list[Berth]:
    outline, values = Rectangle.around(columns + 0.5, rows + 0.5), chip.smooth[rows, columns]
    length, width, level = outline.length, outline.width, float(np.minimum(values, white).mean())
    signs = [
        (length / width / _LEAST_ASPECT) ** 3,
        (_MOST_ASPECT * width / length) ** 3,
        (len(rows) / (length * width) / _LEAST_FILL) ** 3,
        (level / white / _LEAST_WHITENESS) ** 3,
    ]
    if min(signs) < 0.6:
        return []
    guard, reach = 2 + 0.2 * width, 6 + 0.7 * width
    box = chip.box_around(rows, columns, round(1.5 * reach))
    y, x = (places + 0.5 for places in np.ogrid[box])
    (along, across), distance = outline.offsets(x, y), outline.distance(x, y)
    ring, water = (distance > guard) & (distance < reach), (chip.smooth[box] < max(3, level / 4)) & afloat[box]

    def open_share(part: np.ndarray) -> float:
        return np.count_nonzero(water & part) / max(np.count_nonzero(part), 1)

    side = max(open_share(ring & (sign * across > 0) & (np.abs(along) < length / 2)) for sign in (-1, 1))
    end = min(open_share(ring & (sign * along > 0) & (np.abs(across) < width / 2)) for sign in (-1, 1))
    signs += [(side / _OPEN_SIDE) ** 2, end / _OPEN_END, (open_share(ring) / _OPEN_ALL_ROUND) ** 2]
    # The more water there is around it, the less else it can be.
    signs.append(len(rows) / fewest / max(2.2 * (1 - open_share(ring)), _AFLOAT))
    return [Berth(**chip.outlined(outline, rows, columns), signs=tuple(signs))]
