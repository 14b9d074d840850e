"""Georeferencing by tie points: a polynomial trend on the sphere, plus a spline through its residuals.

GDAL's transformers fit longitude and latitude as a plane. On a 2,000-pixel swath, the thin-plate spline of GDAL 3.6
errs by 2 pixels across 180° and by hundreds over a pole.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from .crs import angles, nearest_turn, unit_vectors

_HIGHEST_DEGREE, _MOST_FITTED, _MOST_SCATTERED = 5, 3000, 1000
_NODES, _MOST_STEPS, _CLOSE_PIXELS = 33, 40, 1e-5
_CHUNK = 200_000


class Swath:
    """Passes through its (n, 2) `pixels` and map `points`, unless they scatter as those placed by hand do.

    Some points may be NaN. `turn` is 360 for points in degrees, and 0 for points on a plane.
    Beyond its points it goes on straight.
    """

    def __init__(self, pixels: np.ndarray, points: np.ndarray, size: tuple[int, int], turn: float) -> None:
        from scipy.spatial import cKDTree

        self._turn, known = turn, np.isfinite(points).all(axis=1)
        if known.sum() < 3 or np.linalg.matrix_rank(pixels[known] - pixels[known][0]) < 2:
            raise NoisewiseError(
                "Cannot use the raster's control points: it needs three that are not in a line. Add some, or warp it "
                "to a map projection first."
            )
        self._low = np.minimum(pixels.min(axis=0), 0)
        self._span = np.maximum(pixels.max(axis=0), size) - self._low
        self._wraps_about = turn / 2 if np.nanmax(points[:, 0]) > turn / 2 else 0.0
        self._trend = self._best_trend(self._scaled(pixels[known]), points[known])
        residuals = self._trend.embed(points) - _in_chunks(self._trend, self._scaled(pixels))
        self._residual = _lattice_spline(self._scaled(pixels), residuals, self._span) or _thin_plate(
            self._scaled(pixels[known]), residuals[known]
        )
        across = np.linspace(-1, 1, _NODES)
        self._nodes = np.stack(np.meshgrid(across, across), axis=-1).reshape(-1, 2)
        self._tree = cKDTree(self._comparable(self._embedded(self._nodes)))

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        points = np.full(pixels.shape, np.nan)
        known = np.isfinite(pixels).all(axis=1)
        points[known] = self._trend.restore(_in_chunks(self._embedded, self._scaled(pixels[known])))
        points[:, 0] = nearest_turn(points[:, 0], self._wraps_about, self._turn)
        return points

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """NaN for a point too far away to have a place."""
        pixels = np.full(points.shape, np.nan)
        known = np.isfinite(points).all(axis=1)
        pixels[known] = (_in_chunks(self._invert, points[known]) + 1) / 2 * self._span + self._low
        return pixels

    def _scaled(self, pixels: np.ndarray) -> np.ndarray:
        return 2 * (pixels - self._low) / self._span - 1

    def _best_trend(self, scaled: np.ndarray, points: np.ndarray) -> _Trend:
        """The polynomial that best predicts each point from the others: low for a few placed by hand."""
        chosen = np.random.default_rng(0).permutation(len(scaled))[:_MOST_FITTED]
        scaled, points, turn = scaled[chosen], points[chosen], self._turn
        middle = float(angles(unit_vectors(points, turn).mean(axis=0), turn)[0]) if turn else 0.0
        truth = unit_vectors(points, turn) if turn else points
        columns, rows = (len(np.unique(axis)) for axis in scaled.T)
        best: tuple[float, _Trend] | None = None
        for degree in range(1, _HIGHEST_DEGREE + 1):
            powers = [(i, j) for i in range(columns) for j in range(min(rows, degree - i + 1)) if i <= degree]
            terms = _terms(scaled, powers)
            if degree > 1 and (len(terms) < 1.5 * len(powers) or np.linalg.cond(terms) > 1e4):
                break
            solver = np.linalg.pinv(terms)
            left_out = np.maximum(1 - np.einsum("ij,ji->i", terms, solver), 1e-6)[:, None]
            # A scanned map is regular in its own coordinates, and a satellite's swath on the globe.
            for on_sphere in (True, False) if turn else (False,):
                shape = _Trend(powers, np.empty(0), turn, middle, on_sphere)
                values = shape.embed(points)
                guessed = shape.restore(values - (values - terms @ (solver @ values)) / left_out)
                error = float(np.square((unit_vectors(guessed, turn) if turn else guessed) - truth).sum())
                if best is None or error < 0.8 * best[0]:
                    best = error, _Trend(powers, solver @ values, turn, middle, on_sphere)
        return best[1]  # type: ignore[index]

    def _embedded(self, scaled: np.ndarray) -> np.ndarray:
        return self._smooth(scaled) + self._residual(np.clip(scaled, -1, 1))

    def _smooth(self, scaled: np.ndarray) -> np.ndarray:
        """The trend, continued along its tangent where a polynomial would fold back."""
        edge = np.clip(scaled, -1.05, 1.05)
        values, beyond = self._trend(edge), (scaled != edge).any(axis=1)
        values[beyond] += (self._trend(edge[beyond] + 1e-5 * (scaled - edge)[beyond]) - values[beyond]) / 1e-5
        return values

    def _comparable(self, embedded: np.ndarray) -> np.ndarray:
        return embedded / np.linalg.norm(embedded, axis=1, keepdims=True) if self._trend.on_sphere else embedded

    def _invert(self, points: np.ndarray) -> np.ndarray:
        """Gauss–Newton steps from the nearest node, with the slopes of the trend, which no seam in the data upsets."""
        wanted = self._trend.embed(points)
        scaled = self._nodes[self._tree.query(wanted)[1]]
        moves, active = np.zeros(len(scaled)), np.arange(len(scaled))
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                at = scaled[active]
                here, *beside = (self._comparable(self._smooth(at + by)) for by in ((0, 0), (1e-3, 0), (0, 1e-3)))
                u, v = ((there - here) / 1e-3 for there in beside)
                gap = wanted[active] - self._comparable(self._embedded(at))
                uu, uv, vv, ug, vg = ((a * b).sum(axis=1) for a, b in ((u, u), (u, v), (v, v), (u, gap), (v, gap)))
                step = np.column_stack([vv * ug - uv * vg, uu * vg - uv * ug]) / (uu * vv - uv**2)[:, None]
                scaled[active] += np.nan_to_num(step, posinf=0, neginf=0)
                # The far side of the globe also gives no step, so the gap counts too.
                reach = np.maximum(np.abs(step).max(axis=1), np.linalg.norm(gap, axis=1) / np.sqrt(uu + vv))
                moves[active] = reach * self._span.max() / 2
                active = active[(moves[active] > _CLOSE_PIXELS) & (np.abs(scaled[active]) < 1e6).all(axis=1)]
                if not len(active):
                    break
        return np.where((moves < 20)[:, None], scaled, np.nan)


@dataclass(frozen=True)
class _Trend:
    """A polynomial in the pixel's position, of directions from the Earth's centre or of the map's own x and y."""

    powers: list[tuple[int, int]]
    coefficients: np.ndarray
    turn: float
    middle: float  # longitude
    on_sphere: bool

    def __call__(self, scaled: np.ndarray) -> np.ndarray:
        return _terms(scaled, self.powers) @ self.coefficients

    def embed(self, points: np.ndarray) -> np.ndarray:
        if self.on_sphere:
            return unit_vectors(points, self.turn)
        return np.column_stack([nearest_turn(points[:, 0], self.middle, self.turn), points[:, 1]])

    def restore(self, embedded: np.ndarray) -> np.ndarray:
        return angles(embedded, self.turn) if self.on_sphere else embedded


def _terms(scaled: np.ndarray, powers: list[tuple[int, int]]) -> np.ndarray:
    x, y = (np.vander(axis, _HIGHEST_DEGREE + 1, increasing=True) for axis in scaled.T)
    return np.column_stack([x[:, i] * y[:, j] for i, j in powers])


def _in_chunks(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    return np.concatenate([function(part) for part in np.array_split(values, len(values) // _CHUNK + 1)])


def _lattice_spline(
    scaled: np.ndarray, residuals: np.ndarray, span: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """None unless the points fill rows and columns."""
    from scipy import interpolate, ndimage

    (xs, columns), (ys, rows) = (np.unique(axis, return_inverse=True) for axis in scaled.T)
    if len(xs) * len(ys) > len(scaled):
        return None
    table = np.full((len(xs), len(ys), residuals.shape[1]), np.nan)
    table[columns, rows] = residuals
    if (missing := np.isnan(table).any(axis=2)).any():
        table = table[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    # Where every pixel has a position, a jump between two scans is real, and a cubic would ring at it.
    kx, ky = (1 if side < 2 * len(at) else min(3, len(at) - 1) for at, side in zip((xs, ys), span, strict=True))
    splines = [interpolate.RectBivariateSpline(xs, ys, plane, kx=kx, ky=ky) for plane in np.moveaxis(table, 2, 0)]
    return lambda at: np.column_stack([spline.ev(*at.T) for spline in splines])


def _thin_plate(scaled: np.ndarray, residuals: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Through scattered points; or nothing, where a point's residual says nothing of its neighbours'."""
    from scipy.interpolate import RBFInterpolator

    distinct = np.unique(scaled, axis=0, return_index=True)[1]
    chosen = np.random.default_rng(0).permutation(distinct)[:_MOST_SCATTERED]
    scaled, residuals, folds = scaled[chosen], residuals[chosen], np.arange(len(chosen)) % 5
    with suppress(np.linalg.LinAlgError, ValueError):  # too few points to tell
        guessed = np.empty_like(residuals)
        for held in (folds == fold for fold in range(5)):
            guessed[held] = RBFInterpolator(scaled[~held], residuals[~held])(scaled[held])
        if np.square(guessed - residuals).sum() >= np.square(residuals).sum():
            return lambda at: np.zeros((len(at), residuals.shape[1]))
    return RBFInterpolator(scaled, residuals)
