"""A rectangle of pixels."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Window:
    """A rectangle of pixels, which may reach beyond the image."""

    row: int
    column: int
    height: int
    width: int

    @property
    def bottom(self) -> int:
        return self.row + self.height

    @property
    def right(self) -> int:
        return self.column + self.width

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def holds(self, row: float, column: float) -> bool:
        return self.row <= row < self.bottom and self.column <= column < self.right

    @property
    def slices(self) -> tuple[slice, slice]:
        """The slices that take this window out of an array of the whole image."""
        return slice(self.row, self.bottom), slice(self.column, self.right)

    def grown(self, margin: int) -> Window:
        return Window(self.row - margin, self.column - margin, self.height + 2 * margin, self.width + 2 * margin)

    def clipped(self, bounds: Window) -> Window:
        row, column = max(self.row, bounds.row), max(self.column, bounds.column)
        bottom, right = min(self.bottom, bounds.bottom), min(self.right, bounds.right)
        return Window(row, column, max(bottom - row, 0), max(right - column, 0))

    def in_cells(self, side: int) -> Window:
        """The square cells of `side` pixels that this window touches, counted from the image's corner."""
        row, column = self.row // side, self.column // side
        return Window(row, column, -(-self.bottom // side) - row, -(-self.right // side) - column)

    def in_pixels(self, side: int) -> Window:
        """The reverse of `in_cells`."""
        return Window(self.row * side, self.column * side, self.height * side, self.width * side)

    def within(self, outer: Window) -> tuple[slice, slice]:
        """The slices that take this window out of an array that covers `outer`."""
        row, column = self.row - outer.row, self.column - outer.column
        return slice(row, row + self.height), slice(column, column + self.width)

    def split(self, height: int, width: int) -> list[Window]:
        """Windows of at most this size that cover this one, in reading order."""
        return [
            Window(row, column, min(height, self.bottom - row), min(width, self.right - column))
            for row in range(self.row, self.bottom, height)
            for column in range(self.column, self.right, width)
        ]
