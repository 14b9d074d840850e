"""Planning a search, running it coarse to fine, and keeping the best distinct curves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from . import hough
from .curves import Template
from .evidence import AnyClassEvidence, EvidenceMap
from .hough import Candidate
from .options import SMALLEST_RADIUS, BoundaryOptions, Shape
from .plane import Plane
from .polylines import polyline_candidates
from .reading import cell_side
from .refinement import Boundary, refine
from .significance import AssessedBoundary, assess

_LARGEST_IN_SIDES = 4  # a radius, in the raster's longer sides
_MOST_CENTRES = 3000**2
_ALONG = 0.5  # the cosine of the angle between two curves
_WORTH_SWAPPING = 1.15  # times the support of the best single class


@dataclass(frozen=True)
class Search:
    options: BoundaryOptions
    radii: tuple[float, float]
    outline: Template | None

    @classmethod
    def plan(cls, options: BoundaryOptions, outline: Template | None, plane: Plane, name: str) -> Search:
        """Choose the range of radii, and refuse a search that the raster's size rules out."""
        cell, (shorter, longer) = cell_side(plane.grid), sorted(plane.sides.tolist())
        if min(plane.grid.window.shape) < 8:
            raise NoisewiseError(f"“{name}” is under 8 pixels across, too small to hold a boundary. Use a larger area.")
        smallest, largest = SMALLEST_RADIUS * cell, _LARGEST_IN_SIDES * longer
        high = options.max_radius or max(shorter, options.min_radius)
        low = options.min_radius or min(max(8 * cell, shorter / 64), max(high / 2, smallest))
        if options.shape == Shape.CIRCLE:
            size, remedy = low, "Raise MIN_RADIUS and MAX_RADIUS, or clip the raster to the area of interest."
            centres = np.prod((plane.sides + 2 * high) / max(hough.circle_cell(high / 2, plane), cell))
            if high > largest or centres > _MOST_CENTRES:
                raise NoisewiseError(
                    f"A radius of {high:,.0f} pixels is over the limit for “{name}”: such arcs are straight lines "
                    "on it. Lower MAX_RADIUS, or search for lines."
                )
        elif outline is not None:
            size, remedy = outline.radius, "Use a larger template, or clip the raster to the area of interest."
            if size > largest / 2:
                raise NoisewiseError(f"The template is far larger than “{name}”. Check its CRS, or draw a smaller one.")
        else:
            return cls(options, (low, high), None)
        if min(size, high if outline is None else size) < smallest:
            raise NoisewiseError(
                f"A radius of {min(size, high):.3g} pixels is too small to search for in all of “{name}”: the limit "
                f"for a raster of this size is {smallest}. {remedy}"
            )
        return cls(options, (low, high), outline)

    def run(self, maps: list[EvidenceMap], progress: Progress) -> list[AssessedBoundary]:
        options, enough = self.options, 3 * self.options.count + 3
        coarse = progress.part(0, 0.55).each(maps)
        groups = [group for evidence, step in coarse for group in self._coarse(evidence, enough, step)]
        # Votes are only roughly comparable across classes and sizes, so the best candidate of each is refined.
        others = sorted((candidate for group in groups for candidate in group[1:]), key=lambda c: -c.votes)
        firsts = sorted((group[0] for group in groups if group), key=lambda c: -c.votes)
        candidates = [
            c for c in firsts[: 2 * enough] + others[:enough] if c.votes >= 0.4 / options.count * firsts[0].votes
        ]
        if options.shape == Shape.LINE and not options.edges:
            candidates += _swapping_lines(maps, enough, progress.part(0.55, 0.6))
        refined = [refine(candidate, options) for candidate, _ in progress.part(0.6, 1).each(candidates)]
        return self._choose(refined, progress)

    def _choose(self, refined: list[Boundary], progress: Progress) -> list[AssessedBoundary]:
        """Keep the best distinct curves, and put those with a diagnostic last."""
        options, findings = self.options, list[AssessedBoundary]()
        for boundary in sorted(refined, key=lambda boundary: -boundary.score):
            progress.check()
            if sum(not finding.diagnostic for finding in findings) == options.count:
                break
            is_enough = boundary.support >= options.min_support and (boundary.beats_chance or not options.min_support)
            if is_enough and _is_new(boundary, [finding.boundary for finding in findings]):
                findings.append(assess(boundary, options.shape))
        if options.min_support and any(finding.is_straight for finding in findings):
            progress.info(
                "Boundaries that a straight line fits as well as an arc are left out. "
                "The shape “Line” (SHAPE=0) finds them."
            )
            findings = [finding for finding in findings if not finding.is_straight]
        return sorted(findings, key=lambda finding: bool(finding.diagnostic))[: options.count]

    def _coarse(self, evidence: EvidenceMap, most: int, progress: Progress) -> list[list[Candidate]]:
        if self.outline is not None:
            return [hough.template_candidates(evidence, self.outline, most, progress)]
        if self.options.shape == Shape.CIRCLE:
            largest = self.options.max_radius or _LARGEST_IN_SIDES * evidence.plane.sides.max()
            return hough.circle_candidates(evidence, self.radii, (self.radii[0], largest), most, progress)
        if self.options.shape == Shape.POLYLINE:
            return [polyline_candidates(evidence, self.options.vertices, self.options.count, progress)]
        return [hough.line_candidates(evidence, most, progress)]


def _swapping_lines(maps: list[EvidenceMap], most: int, progress: Progress) -> list[Candidate]:
    """Find lines along which the classes change or swap sides."""
    swapping = AnyClassEvidence.of(maps)

    def gains(candidate: Candidate) -> bool:
        progress.check()
        place = (*candidate.curve.sample(), swapping.reach)
        return swapping.closeness(*place) > _WORTH_SWAPPING * max(abs(evidence.closeness(*place)) for evidence in maps)

    return list(filter(gains, hough.line_candidates(swapping, most, progress)))


def _is_new(boundary: Boundary, kept: list[Boundary]) -> bool:
    """Whether most of a curve's support is away from the curves already kept: non-maximum suppression."""
    if not kept:
        return True
    points, normals = map(np.concatenate, zip(*(other.curve.sample(3000) for other in kept), strict=True))
    distances, nearest = cKDTree(points).query(boundary.points)
    # A curve that only crosses another shares nothing with it.
    is_along = np.abs((normals[nearest] * boundary.curve.sample(len(boundary.points))[1]).sum(axis=1)) > _ALONG
    support = np.maximum(boundary.profile, 0)
    return bool(support[(distances > max(boundary.reach / 2, 3)) | ~is_along].sum() > 0.6 * support.sum())
