"""Testing whether a fitted curve is real, since even a map of random patches has a best line and a best circle.

The statistic is closeness: length × support / scatter. It has no unit, and hardly depends on the size of the patches.
Significance is closeness divided by an empirical critical value, so it is not a probability.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from .curves import Circle, PlacedTemplate, Polyline, path_length, unit
from .evidence import AnyClassEvidence, ClassEvidence
from .options import Shape
from .refinement import Boundary, best_corner, best_line, refit_circle, smooth_trace

# Critical values of closeness, measured on thresholded smooth noise: for a curve among other boundaries, and for the
# map's only boundary. `scripts/bench --quality texture` counts the chance curves that pass.
_BY_CHANCE = {Shape.LINE: (150, 68), Shape.CIRCLE: (165, 118), Shape.POLYLINE: (190, 56), Shape.TEMPLATE: (170, 118)}
_AMONG_OTHERS, _ALONE = 15, 60  # the support, in `_null_deviation`s, at which each critical value applies
_MEASURED_AREA = 256**2
# Factors on the critical value for extra freedom: trimmed ends, swapping sides, and bending along an edge mask. The
# last is the power of a polyline's number of sides.
_CHOSEN_ENDS, _CHOSEN_SIDES, _BENDS_ON_EDGES, _SIDES_POWER = 1.6, 1.2, 1.4, 0.75
_PROBES, _PROBE_SAMPLES, _LEAST_DEVIATION = 96, 100, 0.01
_ANISOTROPY_CELLS, _MOST_ANISOTROPY = 128, 4.0
_WEAK_SUPPORT = 0.5
_LEAST_ON_MAP, _LEAST_FOLLOWED = 0.55, 0.7  # of a template
_CLEARLY_CLOSER, _SAME_RADIUS = 0.6, 0.03
_ROUNDER, _ROUNDER_A_VERTEX = 0.3, 0.04  # a smooth curve's scatter over a polyline's


@dataclass(frozen=True)
class AssessedBoundary:
    boundary: Boundary
    significance: float  # closeness over its critical value
    diagnostic: str  # why the curve may be wrong, as the predicate of a sentence; empty if there is no reason
    is_straight: bool = False  # an arc that a straight line fits as well


def assess(boundary: Boundary, shape: Shape) -> AssessedBoundary:
    """Compute a curve's significance, and the first reason, if any, to distrust it."""
    scatter = _scatter(boundary)
    significance = boundary.length * boundary.support / scatter / _closeness_by_chance(boundary, shape)
    curve = boundary.curve
    is_shallow = isinstance(curve, Circle) and curve.sweep < np.pi / 2
    if is_shallow and scatter > _CLEARLY_CLOSER * _scatter(best_line(boundary)):
        return AssessedBoundary(boundary, significance, "fits no better than a straight line", is_straight=True)
    diagnostic = _radius_diagnostic(boundary) or _template_diagnostic(boundary) or _shape_diagnostic(boundary, scatter)
    if not diagnostic and boundary.support < _WEAK_SUPPORT:
        diagnostic = f"has a support below {_WEAK_SUPPORT}, so it is mostly hidden, or a chance alignment"
    if not diagnostic and significance < 1:
        diagnostic = (
            f"may be a chance alignment: a map this patchy follows some {shape.name.lower()} as closely with none "
            f"in it (significance {np.floor(100 * significance) / 100:.2f}, where 1 is needed)"
        )
    return AssessedBoundary(boundary, significance, diagnostic)


def _scatter(boundary: Boundary) -> float:
    return boundary.candidate.evidence.scatter(*boundary.curve.sample(len(boundary.points)), boundary.reach)


def _closeness_by_chance(boundary: Boundary, shape: Shape) -> float:
    """Return the critical value of closeness for this curve on this map."""
    evidence, curve = boundary.candidate.evidence, boundary.curve
    among_others, alone = _BY_CHANCE[shape]
    among_others *= max(evidence.shares.size / _MEASURED_AREA, 1) ** 0.125  # a larger map has more tries
    among_others *= _anisotropy(boundary)
    if boundary.is_cut:
        closeness = among_others * _CHOSEN_ENDS
    else:
        standing = np.log(max(boundary.support / _null_deviation(boundary), 1))
        closeness = np.exp(np.interp(standing, np.log([_AMONG_OTHERS, _ALONE]), np.log([among_others, alone])))
    if isinstance(evidence, AnyClassEvidence):
        closeness *= _CHOSEN_SIDES
    if shape != Shape.LINE and not isinstance(evidence, ClassEvidence):
        closeness *= _BENDS_ON_EDGES
    return float(closeness * (len(curve.vertices) - 1 if isinstance(curve, Polyline) else 1) ** _SIDES_POWER)


def _anisotropy(boundary: Boundary) -> float:
    """Return the ratio of the map's other boundaries that run along the curve to those that run across it.

    A streaky map holds long straight lines by chance.
    """
    evidence, normals = boundary.candidate.evidence, boundary.curve.sample(12)[1]
    along = across = 0.0
    for one in evidence.classes if isinstance(evidence, AnyClassEvidence) else (evidence,):
        view = one.responses(np.sqrt(one.plane.sides.prod()) / _ANISOTROPY_CELLS)
        cells = one.plane.from_pixels((np.indices(view.values.shape[1:])[::-1].reshape(2, -1).T + 0.5) * view.cell)
        nearest = cKDTree(boundary.points).query(cells, distance_upper_bound=boundary.reach + 3 * view.cell)[0]
        responses = view.values.reshape(len(view.values), -1)[:, np.isinf(nearest)]
        along += np.abs(one.weights(normals) @ responses).sum()
        across += np.abs(one.weights(normals[:, ::-1] * (1, -1)) @ responses).sum()
    return float(np.clip(along / max(across, 1e-9), 1, _MOST_ANISOTROPY))


def _shape_diagnostic(boundary: Boundary, scatter: float) -> str:
    """Check whether a corner fits better than an arc, or a smooth curve better than a polyline."""
    curve = boundary.curve
    if isinstance(curve, Circle) and curve.sweep < 1.2 * np.pi:
        legs = best_corner(boundary)
        if legs.length > 0.8 * boundary.length and _scatter(legs) < _CLEARLY_CLOSER * scatter:
            return "fits worse than two straight sides, which the shape “Polyline” (SHAPE=2) finds"
    if isinstance(curve, Polyline) and len(curve.vertices) > 2:
        most = min(_ROUNDER + _ROUNDER_A_VERTEX * len(curve.vertices), _CLEARLY_CLOSER) * scatter
        if boundary.candidate.evidence.scatter(*smooth_trace(boundary), boundary.reach) < most:
            return "fits worse than a smooth curve, so its corners are not on the map"
    return ""


def _null_deviation(boundary: Boundary) -> float:
    """Return the standard deviation of the curve's support at random other positions and angles."""
    evidence, reach = boundary.candidate.evidence, boundary.reach
    plane, (points, normals) = evidence.plane, boundary.curve.sample(_PROBE_SAMPLES)
    own = evidence.support(points, normals, reach)[1].sum()
    uniform, size = np.random.default_rng(0).random((_PROBES, 1, 3)), 2 * plane.centre
    turns = unit(2 * np.pi * uniform[..., 0] + (0, np.pi / 2))
    # What leaves the map on one side comes back on the other.
    points = plane.from_pixels((plane.to_pixels(points @ turns) + uniform[..., 1:] * size) % size)
    clear = np.isinf(cKDTree(boundary.points).query(points, distance_upper_bound=1.5 * reach)[0])
    variances = []
    for one in evidence.classes if isinstance(evidence, AnyClassEvidence) else (evidence,):
        supports = np.zeros(clear.shape)
        supports[clear], known = one.support(points[clear], (normals @ turns)[clear], reach)
        if known.sum() < _PROBE_SAMPLES:
            return 1.0  # too little else is known to call the curve the only one
        variances.append(np.square(supports.sum(axis=1)).sum() / known.sum() / max(own, 1))
    return float(np.sqrt(sum(variances) / min(len(variances), 2) + _LEAST_DEVIATION**2))


def _radius_diagnostic(boundary: Boundary) -> str:
    curve = boundary.curve
    if not isinstance(curve, Circle) or not np.isclose(curve.radius, curve.limits, rtol=0.01).any():
        return ""
    radius = refit_circle(boundary.candidate.evidence, replace(curve, limits=(1.0, 100 * curve.radius))).size
    if abs(radius / curve.radius - 1) < _SAME_RADIUS:
        return ""
    limit = "MAX_RADIUS" if radius > curve.radius else "MIN_RADIUS"
    return f"is held at a radius of {curve.radius:,.0f} pixels by {limit}, and would take about {radius:,.0f}"


def _template_diagnostic(boundary: Boundary) -> str:
    """Check that enough of a template is matched, since any coast or corner matches some part of it."""
    if not isinstance(boundary.curve, PlacedTemplate):
        return ""
    on_map = boundary.length / path_length(boundary.curve.paths())
    if on_map < _LEAST_ON_MAP:
        return f"has only {on_map:.0%} of its outline on valid pixels, too little to tell it from another shape"
    clearest = ndimage.uniform_filter1d(boundary.profile, len(boundary.profile) // 8).max()
    if isinstance(boundary.candidate.evidence, ClassEvidence) and boundary.support < _LEAST_FOLLOWED * clearest:
        return "matches the map along only part of its outline, so the shape there may be another"
    return ""
