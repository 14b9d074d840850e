"""The ring of CFAR reference cells: the window without its guard area."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ...data.geo.window import Window
from ...data.tiles.boxes import area, reach, square, without
from .options import CfarRule, Split, Windows

FEWEST_CELLS = 3  # what the smallest ring keeps in a corner of the image


@dataclass(frozen=True)
class Ring:
    """Rectangles of offsets from the pixel under test."""

    target: Window
    boxes: tuple[Window, ...]
    groups: tuple[tuple[Window, ...], ...] = ()  # the halves or quadrants

    @classmethod
    def of(cls, windows: Windows, rule: CfarRule = CfarRule.MEAN, split: Split = Split.TOP_AND_BOTTOM) -> Ring:
        row, column, r = -windows.offset_y, -windows.offset_x, windows.window // 2
        boxes = without(square(windows.window, row, column), square(windows.guard))
        # Like a pinwheel, each quadrant takes one arm of the central cross, so all four are equal.
        upper_left = [Window(row - r, column - r, r + 1, r), Window(row, column, 1, 1)]
        upper_right, lower_left = [Window(row - r, column, r, r + 1)], [Window(row + 1, column - r, r, r + 1)]
        lower_right = [Window(row, column + 1, r + 1, r)]
        if rule == CfarRule.GREATEST_OF_QUADRANTS:
            regions = [upper_left, upper_right, lower_left, lower_right]
        elif rule != CfarRule.GREATER_OF_HALVES:
            regions = []
        elif split == Split.LEFT_AND_RIGHT:
            regions = [upper_left + lower_left, upper_right + lower_right]
        else:
            regions = [upper_left + upper_right, lower_left + lower_right]
        groups = [
            tuple(part for piece in region for box in boxes if area([part := box.clipped(piece)])) for region in regions
        ]
        return cls(square(windows.target), tuple(boxes), tuple(filter(None, groups)))

    def within(self, window: Window) -> Ring:
        def inside(boxes: tuple[Window, ...]) -> tuple[Window, ...]:
            return tuple(part for box in boxes if area([part := box.clipped(window)]))

        return Ring(self.target, inside(self.boxes), tuple(filter(None, map(inside, self.groups))))

    @property
    def size(self) -> int:
        return area(self.boxes)

    @cached_property
    def reach(self) -> int:
        return reach([self.target, *self.boxes])
