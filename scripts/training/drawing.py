"""Random fields and shapes, from which the training scenes are made."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft

from noisewise.core.shared.network.response import CELL

Item = TypeVar("Item")


class Canvas:
    """A square scene's pixel coordinates and its source of random numbers."""

    def __init__(self, generator: np.random.Generator, side: int) -> None:
        self.generator, self.side, self.shape = generator, side, (side, side)
        self.y, self.x = np.indices(self.shape, np.float32) + np.float32(0.5)

    def chance(self, probability: float) -> bool:
        return bool(self.generator.random() < probability)

    def uniform(self, low: float, high: float) -> float:
        return float(self.generator.uniform(low, high))

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def count(self, low: float, high: float) -> int:
        return int(self.log_uniform(low, high + 1))

    def pick(self, items: Sequence[Item]) -> Item:
        return items[self.generator.integers(len(items))]

    def angle(self) -> float:
        """Often along the rows or columns, as the structures of both scenes and sensors are."""
        return self.pick((0, math.pi / 2)) if self.chance(0.15) else self.uniform(0, 2 * math.pi)

    def point(self) -> np.ndarray:
        return self.generator.uniform(0, self.side, 2)

    def zeros(self) -> np.ndarray:
        return np.zeros(self.shape, np.float32)

    def white(self) -> np.ndarray:
        return self.generator.standard_normal(self.shape, np.float32)

    def axes(self, angle: float, origin: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's coordinates along and across a direction, from a random point unless one is given."""
        x, y = (self.point() if origin is None else origin).tolist()
        x, y, cosine, sine = self.x - x, self.y - y, math.cos(angle), math.sin(angle)
        return x * cosine + y * sine, y * cosine - x * sine

    def noise(self, size: float, roughness: float = 3.0, stretch: float = 1.0, angle: float = 0.0) -> np.ndarray:
        """A Matérn field of variance 1. Above the frequency 1/`size`, its amplitude falls to the power `roughness`."""
        down, across = fft.fftfreq(self.side)[:, None].astype("f4"), fft.rfftfreq(self.side).astype("f4")
        cosine, sine = math.cos(angle), math.sin(angle)
        squared = np.square((across * cosine + down * sine) * stretch) + np.square(down * cosine - across * sine)
        gain = (1 + squared * size**2) ** np.float32(-roughness / 2)
        gain[0, 0] = 0
        spectrum = self.generator.standard_normal((*gain.shape, 2), np.float32).view(np.complex64)[..., 0] * gain
        field = fft.irfft2(spectrum, self.shape)
        return field / field.std()

    def sketch(self, fineness: int = 1) -> Sketch:
        return Sketch(self.side, fineness)


class Sketch:
    """A float image that shapes are painted on. Pixels that no shape covers are 0."""

    def __init__(self, side: int, fineness: int) -> None:
        self._fineness = fineness
        self._image = Image.new("F", (side * fineness,) * 2)
        self._draw = ImageDraw.Draw(self._image)

    def polygon(self, corners: np.ndarray, value: float) -> None:
        self._draw.polygon((corners * self._fineness - 0.5).ravel().tolist(), value)

    def box(self, centre: np.ndarray, length: float, width: float, angle: float, value: float) -> None:
        halves = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * (length / 2, width / 2)
        self.polygon(centre + halves @ rotation(angle), value)

    def line(self, points: np.ndarray, width: float, value: float) -> None:
        pixels = max(round(width * self._fineness), 1)
        self._draw.line((points * self._fineness - 0.5).ravel().tolist(), value, pixels)

    def array(self) -> np.ndarray:
        return np.array(self._image.reduce(self._fineness))


def rotation(angle: float) -> np.ndarray:
    """Unit steps along and across a direction, as rows of (x, y)."""
    return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])


def step(values: np.ndarray) -> np.ndarray:
    """A smooth rise from 0 to 1."""
    return (1 + np.tanh(values)) / 2


def in_cells(plane: np.ndarray) -> np.ndarray:
    """A channel for each pixel of the network's cells."""
    return np.array([plane[row::CELL, column::CELL] for row, column in np.ndindex(CELL, CELL)])


def through_jpeg(grey: np.ndarray, quality: int) -> np.ndarray:
    stored = io.BytesIO()
    Image.fromarray(np.rint(np.clip(grey, 0, 255)).astype(np.uint8)).save(stored, "JPEG", quality=quality)
    return np.array(Image.open(stored), np.float32)
