"""Oriented rectangles in pixel coordinates, where x is the column and y the row."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.geo.window import Window

_STRIP, _LEAST_FILL = 2.0, 0.2  # pixels, and a share


@dataclass(frozen=True)
class Rectangle:
    x: float
    y: float
    length: float
    width: float
    angle: float  # of the length, from x towards y

    @classmethod
    def around(cls, x: np.ndarray, y: np.ndarray) -> Rectangle:
        """Along the principal axis of some pixels' centres. A few that stick out sideways do not widen it."""
        centre = float(x.mean()), float(y.mean())
        x, y = x - centre[0], y - centre[1]
        angle = math.atan2(2 * float((x * y).sum()), float((x * x - y * y).sum())) / 2
        along, across = cls(0, 0, 0, 0, angle).offsets(x, y)
        # Slanted pixels fill an extent more closely than a row of them does.
        pixel = max(abs(math.cos(angle)), abs(math.sin(angle))) ** 2
        width = min(float(np.ptp(across)) + pixel, math.sqrt(14 * float(np.square(across).mean()) + 1))
        middle = float(along.max() + along.min()) / 2
        length = max(float(np.ptp(along)) + pixel, width)
        return cls(centre[0] + middle * math.cos(angle), centre[1] + middle * math.sin(angle), length, width, angle)

    @property
    def axes(self) -> np.ndarray:
        """Unit steps along and across, as rows."""
        cosine, sine = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cosine, sine], [-sine, cosine]])

    @property
    def corners(self) -> np.ndarray:
        halves = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * (self.length / 2, self.width / 2)
        return halves @ self.axes + (self.x, self.y)

    def moved(self, x: float, y: float) -> Rectangle:
        return replace(self, x=self.x + x, y=self.y + y)

    def scaled(self, factor: float) -> Rectangle:
        return Rectangle(self.x * factor, self.y * factor, self.length * factor, self.width * factor, self.angle)

    def bounds(self, margin: float) -> Window:
        """The pixels around it, once each side has moved out by a margin."""
        cosine, sine = abs(math.cos(self.angle)), abs(math.sin(self.angle))
        along, across = self.length / 2 + margin, self.width / 2 + margin
        x, y = along * cosine + across * sine, along * sine + across * cosine
        top, left = math.floor(self.y - y), math.floor(self.x - x)
        return Window(top, left, math.ceil(self.y + y) - top, math.ceil(self.x + x) - left)

    def pixels(self, within: Window, margin: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the pixels whose centres it contains."""
        box = self.bounds(margin).clipped(within)
        x, y = np.arange(box.column, box.right) + 0.5, np.arange(box.row, box.bottom)[:, None] + 0.5
        rows, columns = np.nonzero(self.contains(x, y, margin))
        return rows + box.row, columns + box.column

    def offsets(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of points from the centre, along and across."""
        cosine, sine, x, y = math.cos(self.angle), math.sin(self.angle), x - self.x, y - self.y
        return x * cosine + y * sine, y * cosine - x * sine

    def distance(self, x: Any, y: Any) -> np.ndarray:
        """By how much each side must move out to take points in."""
        along, across = self.offsets(x, y)
        return np.maximum(np.abs(along) - self.length / 2, np.abs(across) - self.width / 2)

    def contains(self, x: Any, y: Any, margin: float) -> np.ndarray:
        return self.distance(x, y) <= margin


def best_filled(x: np.ndarray, y: np.ndarray, guess: Rectangle) -> Rectangle:
    """The rectangle around the solid part of some pixels. Specks, sidelobes and piers are too thin to count."""
    for _ in range(2):
        along, across = guess.offsets(x, y)
        is_solid = _densest_run(along)
        is_solid[is_solid] = _densest_run(across[is_solid])
        guess = Rectangle.around(x[is_solid], y[is_solid])
    return guess


def _densest_run(offsets: np.ndarray) -> np.ndarray:
    """Which lie in the run of strips whose counts most exceed a share of the fullest strip's."""
    strips = ((offsets - offsets.min()) / _STRIP).astype(int)
    counts = np.bincount(strips)
    sums = np.cumsum([0, *(counts - _LEAST_FILL * counts.max())])
    end = int((sums - np.minimum.accumulate(sums)).argmax())
    return (strips >= sums[:end].argmin()) & (strips < end)
