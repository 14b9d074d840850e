"""The fine search: optimising a candidate's position, trimming its unsupported parts, and measuring its support."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import optimize, signal

from .curves import Circle, Curve, Polyline, path_length
from .evidence import EvidenceMap
from .hough import Candidate
from .options import BoundaryOptions, Shape

_PROFILE_SAMPLES = 600
# Support below `_FAINT` counts against a stretch. An end or gap is trimmed only if it is `_LONG_GAP` of the curve and
# the rest has a support of `_CLEAR`. Otherwise it may be a hidden part of the boundary.
_FAINT, _LONG_GAP, _CLEAR = 0.15, 0.34, 0.55
_NEARLY = 0.95
_MOST_REFITS, _BORDER_SAMPLES = 3, 4800


@dataclass(frozen=True)
class Boundary:
    curve: Curve
    candidate: Candidate
    points: np.ndarray
    profile: np.ndarray  # the support at each point
    support: float  # its mean over the valid pixels
    length: float  # over valid pixels
    is_cut: bool = False  # its unsupported parts were trimmed

    @property
    def score(self) -> float:
        """Length × support², which ranks curves as a matched filter would."""
        return self.length * self.support**2

    @property
    def beats_chance(self) -> bool:
        return self.candidate.evidence.beats_chance(self.support, self.length, self.reach)

    @property
    def reach(self) -> float:
        return _reach(self.candidate.evidence, self.curve)


def refine(candidate: Candidate, options: BoundaryOptions) -> Boundary:
    evidence, curve = candidate.evidence, candidate.curve
    if isinstance(curve, Polyline) and options.shape == Shape.POLYLINE:
        return _refine_polyline(candidate, curve, may_simplify=not options.vertices)
    curve = _fit(evidence, _on_raster(evidence, curve), candidate.error)
    curve = _whole(evidence, curve)
    for _ in range(_MOST_REFITS if isinstance(curve, Circle) and curve.sweep < 2 * np.pi else 0):
        # An arc that was fitted to part of its boundary comes to lie along more of it.
        before, curve = curve, _whole(evidence, _fit(evidence, curve, 1.0))
        if abs(curve.size / before.size - 1) < 0.01:
            break
    whole = _measure(curve, candidate)
    part = _supported_part(evidence, whole.curve)
    if part is None:
        return whole
    cut = _measure(_fit(evidence, part, candidate.error), candidate)
    return replace(cut, is_cut=True) if cut.support >= _CLEAR and cut.beats_chance else whole


def best_line(boundary: Boundary) -> Boundary:
    """Fit a straight line along an arc."""
    points, evidence = boundary.points, boundary.candidate.evidence
    ends = points[[0, -1]] + points.mean(axis=0) - points[[0, -1]].mean(axis=0)
    return _measure(_fit(evidence, Polyline(ends), max(evidence.reach / 2, 2)), boundary.candidate)


def best_corner(boundary: Boundary) -> Boundary:
    """Fit a polyline of two sides along an arc."""
    points, evidence = boundary.points, boundary.candidate.evidence
    starts = (Polyline(points[[0, len(points) * part // 6, -1]]) for part in (2, 3, 4))
    legs = [_measure(_fit_polyline(evidence, start, evidence.reach / 2), boundary.candidate) for start in starts]
    return max(legs, key=lambda one: one.support)


def smooth_trace(boundary: Boundary) -> tuple[np.ndarray, np.ndarray]:
    """Trace the map's own boundary beside this curve, smooth it, and return its points and normals."""
    evidence, (points, normals) = boundary.candidate.evidence, boundary.curve.sample(_PROFILE_SAMPLES)
    shifts = np.linspace(-8, 8, 33) * evidence.cell
    supports = np.array(
        [evidence.support(points + shift * normals, normals, 2.5 * evidence.cell)[0] for shift in shifts]
    )
    weights = np.maximum(supports * np.sign(supports.sum()), 0) ** 2
    trace = points + normals * (shifts @ weights / (weights.sum(axis=0) + 1e-3))[:, None]
    smooth = signal.savgol_filter(trace, _PROFILE_SAMPLES // 5 | 1, 4, axis=0)
    directions = np.gradient(smooth, axis=0)
    return smooth, directions[:, ::-1] * (1, -1) / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)


def refit_circle(evidence: EvidenceMap, circle: Circle) -> Curve:
    """The circle fitted again, after its limits were widened."""
    return _fit(evidence, circle, max(min(evidence.reach, circle.radius) / 4, 1))


def _reach(evidence: EvidenceMap, curve: Curve) -> float:
    return min(evidence.reach, max(curve.size / 2, 1.5))


def _fit(evidence: EvidenceMap, curve: Curve, error: float) -> Curve:
    """Maximise the evidence by Nelder-Mead, narrowing the profile in steps so that the start need not be close."""
    final, reach = _reach(evidence, curve), 2 * error
    while True:
        reach = final if reach < 1.4 * final else reach
        sign = np.copysign(1, evidence.closeness(*curve.sample(), reach))

        def distance(moves: np.ndarray, start: Curve = curve, reach: float = reach, sign: float = sign) -> float:
            return -sign * evidence.closeness(*_moved(start, moves).sample(), reach)

        size = min(max(error, 1), reach / 2)
        simplex = (np.eye(curve.degrees_of_freedom + 1, curve.degrees_of_freedom, -1) - 0.25) * size
        tolerance = 0.04 if reach == final else reach / 20
        settings = {"initial_simplex": simplex, "xatol": tolerance, "fatol": np.inf, "maxfev": 220}
        curve = _moved(curve, optimize.minimize(distance, simplex[0], method="Nelder-Mead", options=settings).x)
        if reach == final:
            return curve
        reach /= 3


def _moved(curve: Curve, moves: np.ndarray) -> Curve:
    return curve.bent(moves) if isinstance(curve, Circle) and curve.sweep < 1.2 * np.pi else curve.perturbed(moves)


def _profile(evidence: EvidenceMap, curve: Curve) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points along the curve, their support with the class on its commoner side, and their valid share."""
    points, normals = curve.sample(_PROFILE_SAMPLES)
    support, known = evidence.support(points, normals, _reach(evidence, curve))
    return points, -support if evidence.two_sided and support.sum() < 0 else support, known


def _measure(curve: Curve, candidate: Candidate) -> Boundary:
    points, profile, known = _profile(candidate.evidence, curve)
    support = float(np.clip(profile.sum() / max(known.sum(), 1), 0, 1))
    return Boundary(curve, candidate, points, profile, support, path_length(curve.paths()) * known.mean())


def _whole(evidence: EvidenceMap, curve: Curve) -> Curve:
    """A line from border to border, or a circle as far as it lies on the raster."""
    if isinstance(curve, Circle):
        return _on_raster(evidence, replace(curve, start=0.0, sweep=2 * np.pi))
    if isinstance(curve, Polyline):
        start, direction = curve.vertices[0], curve.vertices[1] - curve.vertices[0]
        back, forward = evidence.plane.chord(start, direction)
        return Polyline(start + np.outer((back, forward), direction)) if back < forward else curve
    return curve


def _on_raster(evidence: EvidenceMap, curve: Curve) -> Curve:
    """A circle less its longest stretch off the raster."""
    if not isinstance(curve, Circle):
        return curve
    inside = evidence.plane.contains(curve.sample(_BORDER_SAMPLES)[0])
    if inside.all() or inside.sum() < 3:
        return curve
    first, last = _best_run(np.tile(np.where(inside, -len(inside), 1.0), 2))
    return _arc(curve, last, first + len(inside), len(inside))


def _supported_part(evidence: EvidenceMap, curve: Curve) -> Curve | None:
    """The curve without its long unsupported ends or gap. None if it has none."""
    _, profile, known = _profile(evidence, curve)
    gains, count = profile - _FAINT * known, len(profile)
    if gains.max() <= 0:
        return None
    if isinstance(curve, Circle) and curve.sweep == 2 * np.pi:
        first, last = _best_run(np.tile(-gains, 2))
        return _arc(curve, last, first + count) if _LONG_GAP * count <= last - first < 0.9 * count else None
    first, last = _best_run(gains)
    if not _LONG_GAP * count <= max(first, count - last) and last - first > count / 2:
        return None
    if isinstance(curve, Circle):
        return _arc(curve, first, last)
    if isinstance(curve, Polyline):
        start, end = curve.vertices[:2]
        return Polyline(start + np.outer((first / count, last / count), end - start))
    return None


def _arc(circle: Circle, first: int, last: int, samples: int = _PROFILE_SAMPLES) -> Circle:
    step = circle.sweep / samples
    return replace(circle, start=(circle.start + first * step) % (2 * np.pi), sweep=(last - first) * step)


def _best_run(gains: np.ndarray) -> tuple[int, int]:
    """The slice with the greatest sum."""
    totals = np.concatenate([[0], np.cumsum(gains)])
    last = int((totals - np.minimum.accumulate(totals)).argmax())
    return int(totals[: last + 1].argmin()), last


def _refine_polyline(candidate: Candidate, curve: Polyline, may_simplify: bool) -> Boundary:
    """Fit the sides, and then drop the least important vertices while the score stays nearly the same."""
    curve = _fit_polyline(candidate.evidence, curve, candidate.error)
    best = _measure(curve, candidate)
    while may_simplify and len(curve.vertices) > 2:
        sides = np.diff(curve.vertices, axis=0)
        least = np.abs(np.linalg.det(np.stack([sides[:-1], sides[1:]], axis=1))).argmin() + 1
        curve = _fit_polyline(candidate.evidence, Polyline(np.delete(curve.vertices, least, axis=0)), candidate.error)
        simpler = _measure(curve, candidate)
        if simpler.score < _NEARLY * best.score:
            break
        best = simpler
    return best


def _fit_polyline(evidence: EvidenceMap, curve: Polyline, error: float) -> Polyline:
    """Fit each side as a line and put the corners where the sides meet; moving a corner itself would round it."""
    vertices = curve.vertices
    for _ in range(2):
        sides = [_fit_side(evidence, start, end, error) for start, end in pairwise(vertices)]
        corners = [_corner(before, after, 4 * error + evidence.reach) for before, after in pairwise(sides)]
        vertices = np.array([sides[0][0], *corners, sides[-1][1]])
        vertices[0], vertices[-1] = _end(evidence, vertices[1], vertices[0]), _end(evidence, vertices[-2], vertices[-1])
    return Polyline(vertices)


def _fit_side(evidence: EvidenceMap, start: np.ndarray, end: np.ndarray, error: float) -> np.ndarray:
    length = float(np.linalg.norm(end - start))
    if length < 2 * error:
        return np.array([start, end])
    narrowed = replace(evidence, reach=min(evidence.reach, max(length / 3, 2.5)))
    fitted = _fit(narrowed, Polyline(np.array([start, end])), error)
    return fitted.paths()[0]


def _corner(before: np.ndarray, after: np.ndarray, farthest: float) -> np.ndarray:
    directions, between = np.array([before[1] - before[0], after[0] - after[1]]).T, (before[1] + after[0]) / 2
    if abs(np.linalg.det(directions)) < 1e-9:
        return between
    crossing = before[1] + np.linalg.solve(directions, after[0] - before[1])[0] * directions[:, 0]
    return crossing if np.linalg.norm(crossing - between) <= farthest else between


def _end(evidence: EvidenceMap, corner: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Where a polyline's last side stops: at the border, unless its support ends long before."""
    forward = evidence.plane.chord(corner, end - corner)[1]
    if not 0 < forward < 1e6:
        return end
    border = corner + forward * (end - corner)
    _, profile, known = _profile(evidence, Polyline(np.array([corner, border])))
    share = (np.cumsum(profile - _FAINT * known).argmax() + 1) / len(profile)
    is_far = (1 - share) * np.linalg.norm(border - corner) > max(evidence.plane.sides.min() / 8, evidence.reach)
    return corner + share * (border - corner) if is_far else border
