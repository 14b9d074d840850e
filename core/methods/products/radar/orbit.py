"""Range-Doppler geometry from a product's annotation: between places on the Earth and lines and samples.

Places are (…, 3) Earth-fixed metres, and degrees are (…, 2) WGS 84 longitudes and latitudes. Whole lines and samples
are the centres of pixels.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ....data.geo.crs import angles, unit_vectors
from ..download import Download
from ..xml_tree import Node, children, numbers_in, text

_LIGHT = 299_792_458.0
_AXES = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314245])
_GRID = "geolocationGrid", "geolocationGridPointList", "geolocationGridPoint"
_DEGREE, _MOST_MISFIT = 5, 1.0  # of the orbit's polynomial; in metres
_SPARE_SECONDS, _RANGE_STEP, _SPARE_RANGE = 70, 200.0, 2000.0


class GroundRanges(NamedTuple):
    """The sample at evenly spaced lines and slant ranges. The processor changes it with the terrain, every second."""

    samples: np.ndarray
    first_line: float
    line_step: float
    first_range: float
    range_step: float


@dataclass(frozen=True)
class Acquisition:
    orbit: np.ndarray  # (terms, 3): the sensor's place, as a polynomial in seconds from the first line
    line_seconds: float
    middle_range: float
    ground_ranges: GroundRanges

    def sensor(self, seconds: np.ndarray, derivative: int = 0) -> np.ndarray:
        return np.moveaxis(polynomial.polyval(seconds, polynomial.polyder(self.orbit, derivative)), 0, -1)

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The line at which each place has zero Doppler, and the vector from the sensor to it then."""
        seconds = np.zeros(places.shape[:-1])
        for _ in range(4):  # of Newton's method
            sight, velocity = places - self.sensor(seconds), self.sensor(seconds, 1)
            seconds += dot(sight, velocity) / (dot(velocity, velocity) - dot(sight, self.sensor(seconds, 2)))
        sight = places - self.sensor(seconds)
        return (seconds - self._delay(length(sight))) / self.line_seconds, sight

    def axes(self, lines: np.ndarray, ranges: np.ndarray) -> tuple[np.ndarray, ...]:
        """The sensor's place, and its unit vectors forward, down and to the right, where it looks."""
        seconds = lines * self.line_seconds + self._delay(ranges)
        sensor, forward = self.sensor(seconds), unit(self.sensor(seconds, 1))
        down = -unit(perpendicular(sensor, forward))
        return sensor, forward, down, np.cross(down, forward)

    def ground(self, lines: np.ndarray, ranges: np.ndarray, heights: np.ndarray | float = 0.0) -> np.ndarray:
        """The places that are seen at these lines and slant ranges, if they have these ellipsoidal heights."""
        places, _, down, right = self.axes(lines, ranges)
        sensor = places
        for _ in range(5):  # the Earth's radius depends on the answer
            radius = 1 / length(unit(places) / _AXES) + heights
            cosine = ((dot(sensor, sensor) + ranges**2 - radius**2) / (-2 * ranges * dot(sensor, down)))[..., None]
            places = sensor + ranges[..., None] * (cosine * down + np.sqrt(1 - cosine**2) * right)
        return places

    def slant_ranges(self, line: float, samples: np.ndarray) -> np.ndarray:
        table, first_line, line_step, first_range, range_step = self.ground_ranges
        row = table[int(np.clip(round((line - first_line) / line_step), 0, len(table) - 1))]
        return first_range + range_step * np.interp(samples, row, np.arange(len(row)))

    def _delay(self, ranges: np.ndarray) -> np.ndarray:
        """The sensor moves while a pulse travels. The processor allows for that at the middle of the swath alone."""
        return (ranges - self.middle_range) / _LIGHT


def read_acquisition(download: Download, member: str, lines: int) -> Acquisition:
    xml = _annotation(download, member)
    try:
        (image,) = children(xml, "imageAnnotation", "imageInformation")
        start, line_seconds = _time(image, "productFirstLineUtcTime"), numbers_in(image, "azimuthTimeInterval")[0]
        points = children(xml, *_GRID)
        ranges = np.array([numbers_in(point, "slantRangeTime")[0] for point in points]) * _LIGHT / 2
        records = children(xml, "coordinateConversion", "coordinateConversionList", "coordinateConversion")
        record_lines = _seconds(records, "azimuthTime", start) / line_seconds
        table = _ground_ranges(records, record_lines, ranges, numbers_in(image, "rangePixelSpacing")[0])
        vectors = children(xml, "generalAnnotation", "orbitList", "orbit")
        orbit = _fit_orbit(vectors, _seconds(vectors, "time", start), lines * line_seconds)
    except (IndexError, ValueError):
        raise download.damaged(member, "usable orbit and geometry") from None
    return Acquisition(orbit, line_seconds, (ranges.min() + ranges.max()) / 2, table)


def read_control_points(download: Download, member: str) -> tuple[tuple[float, float, float, float, float], ...]:
    """The geolocation grid, as the product's images usually hold it."""
    points = children(_annotation(download, member), *_GRID)
    try:
        tags = "longitude", "latitude", "height", "pixel", "line"
        return tuple(map(tuple, np.array([[numbers_in(point, tag)[0] for tag in tags] for point in points]).tolist()))
    except (IndexError, ValueError):
        raise download.damaged(member, "geolocation grid") from None


def _annotation(download: Download, member: str) -> Node:
    tree = download.xml(member)
    return next(iter(children(tree, "product")), tree)  # GDAL adds a root above a declaration and the document


def _fit_orbit(vectors: list[Node], seconds: np.ndarray, duration: float) -> np.ndarray:
    places = np.array([[numbers_in(children(each, "position")[0], axis)[0] for axis in "xyz"] for each in vectors])
    near = (seconds > -_SPARE_SECONDS) & (seconds < duration + _SPARE_SECONDS)
    seconds, places = seconds[near], places[near]
    if len(seconds) < 4 or seconds.min() > 0 or seconds.max() < duration:
        raise ValueError("the orbit does not span the image")
    orbit = polynomial.polyfit(seconds, places, min(_DEGREE, len(seconds) - 1))
    if not np.abs(polynomial.polyval(seconds, orbit).T - places).max() < _MOST_MISFIT:
        raise ValueError("the orbit is not smooth")
    return orbit


def _ground_ranges(records: list[Node], lines: np.ndarray, known: np.ndarray, spacing: float) -> GroundRanges:
    ranges = np.arange(known.min() - _SPARE_RANGE, known.max() + _SPARE_RANGE, _RANGE_STEP)
    rows = [polynomial.polyval(ranges - numbers_in(r, "sr0")[0], numbers_in(r, "srgrCoefficients")) for r in records]
    even = np.linspace(lines[0], max(lines[-1], lines[0] + 1), max(len(lines), 2))
    weights = np.array([np.interp(even, lines, own) for own in np.eye(len(lines))])
    samples = weights.T @ np.array(rows) / spacing
    if not (np.diff(samples) > 0).all():
        raise ValueError("ground range does not grow with slant range")
    return GroundRanges(samples, float(even[0]), float(even[1] - even[0]), float(ranges[0]), _RANGE_STEP)


def _time(node: Node, tag: str) -> np.datetime64:
    return np.datetime64(text(children(node, tag)[0]))


def _seconds(nodes: list[Node], tag: str, start: np.datetime64) -> np.ndarray:
    return np.array([(_time(node, tag) - start) / np.timedelta64(1, "s") for node in nodes])


def on_ellipsoid(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places, and the unit vectors that point up there."""
    up = unit_vectors(degrees, 360)
    return up * _AXES**2 / length(up * _AXES)[..., None], up


def degrees_of(places: np.ndarray) -> np.ndarray:
    """Exact on the ellipsoid, and off by 3 m for each kilometre above it."""
    return angles(places / _AXES**2, 360)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", first, second)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / length(vectors)[..., None]


def perpendicular(vectors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The part of each vector that is at right angles to a unit `axis`."""
    return vectors - dot(vectors, axis)[..., None] * axis
