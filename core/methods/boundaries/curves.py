"""The families of curves. Each can be sampled at even steps, and perturbed for the local search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

SAMPLES = 240


def unit(angle: float | np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def bearing(direction: np.ndarray) -> float:
    """Degrees clockwise from north."""
    return float(np.degrees(np.arctan2(direction[0], direction[1])) % 360)


def sample_paths(paths: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points along polylines, and their normals to the right."""
    starts, ends = np.concatenate([path[:-1] for path in paths]), np.concatenate([path[1:] for path in paths])
    lengths = np.maximum(np.linalg.norm(ends - starts, axis=1), 1e-12)
    reached = np.cumsum(lengths)
    along = (np.arange(count) + 0.5) * reached[-1] / count
    segment = np.searchsorted(reached, along)
    directions = (ends - starts)[segment] / lengths[segment, None]
    return ends[segment] - directions * (reached[segment] - along)[:, None], directions[:, ::-1] * (1, -1)


def path_length(paths: list[np.ndarray]) -> float:
    return float(sum(np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths))


@dataclass(frozen=True)
class Polyline:
    """With two vertices, a line."""

    vertices: np.ndarray
    degrees_of_freedom = 2
    size = np.inf

    def paths(self) -> list[np.ndarray]:
        return [self.vertices]

    def sample(self, count: int = SAMPLES) -> tuple[np.ndarray, np.ndarray]:
        return sample_paths(self.paths(), count)

    def perturbed(self, moves: np.ndarray) -> Polyline:
        """Move each end of a line sideways."""
        return Polyline(self.vertices + moves[:, None] * self._normal)

    @cached_property
    def _normal(self) -> np.ndarray:
        return self.sample(1)[1][0]


@dataclass(frozen=True)
class Circle:
    """A circle or arc. It runs anticlockwise from the angle `start` through `sweep`, both in radians."""

    centre: np.ndarray
    radius: float
    limits: tuple[float, float]  # of the radius
    start: float = 0.0
    sweep: float = 2 * np.pi
    degrees_of_freedom = 3

    @property
    def size(self) -> float:
        return self.radius

    def paths(self) -> list[np.ndarray]:
        # Enough chords to stay within a twentieth of a pixel.
        chords = max(int(self.sweep * np.sqrt(2.5 * self.radius)), int(12 * self.sweep), 2)
        path = self.centre + self.radius * unit(self.start + np.linspace(0, self.sweep, chords + 1))
        return [np.vstack([path[:-1], path[:1]]) if self.sweep == 2 * np.pi else path]

    def sample(self, count: int = SAMPLES) -> tuple[np.ndarray, np.ndarray]:
        normals = unit(self.start + (np.arange(count) + 0.5) * self.sweep / count)
        return self.centre + self.radius * normals, normals

    def perturbed(self, moves: np.ndarray) -> Circle:
        radius = min(max(self.radius + moves[2], self.limits[0]), self.limits[1])
        return replace(self, centre=self.centre + moves[:2], radius=radius)

    def bent(self, moves: np.ndarray) -> Circle:
        """Move an arc's start, middle and end outwards.

        This parametrises a shallow arc better than its centre and radius, which can change greatly while it hardly
        moves.
        """
        outwards = unit(self.start + self.sweep * np.array([0, 0.5, 1]))
        start, middle, end = self.centre + (self.radius + moves[:, None]) * outwards
        back, on = start - middle, end - middle
        twice_area = max(on[0] * back[1] - on[1] * back[0], 1e-9)
        inwards = ((on @ on) * back - (back @ back) * on)[::-1] * (1, -1) / (2 * twice_area)
        through = max(float(np.hypot(*inwards)), 1e-9)
        radius = min(max(through, self.limits[0]), self.limits[1])
        sweep = min(self.sweep * self.radius / radius, 1.99 * np.pi)
        facing = float(np.arctan2(-inwards[1], -inwards[0]))
        return Circle(middle + inwards * radius / through, radius, self.limits, facing - sweep / 2, sweep)


@dataclass(frozen=True)
class Template:
    """A user's template, as paths about its own centre."""

    paths: list[np.ndarray]

    @cached_property
    def radius(self) -> float:
        return float(np.linalg.norm(np.concatenate(self.paths), axis=1).max())

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        return sample_paths(self.paths, SAMPLES)


@dataclass(frozen=True)
class PlacedTemplate:
    outline: Template
    centre: np.ndarray
    rotation: float  # anticlockwise
    degrees_of_freedom = 3

    @property
    def size(self) -> float:
        return self.outline.radius

    def paths(self) -> list[np.ndarray]:
        return [path @ self._turn() + self.centre for path in self.outline.paths]

    def sample(self, count: int = SAMPLES) -> tuple[np.ndarray, np.ndarray]:
        points, normals = self.outline.samples if count == SAMPLES else sample_paths(self.outline.paths, count)
        return points @ self._turn() + self.centre, normals @ self._turn()

    def perturbed(self, moves: np.ndarray) -> PlacedTemplate:
        return PlacedTemplate(self.outline, self.centre + moves[:2], self.rotation + moves[2] / self.size)

    def _turn(self) -> np.ndarray:
        return unit(self.rotation + np.array([0, np.pi / 2]))


Curve = Polyline | Circle | PlacedTemplate
