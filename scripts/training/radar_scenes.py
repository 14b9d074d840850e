"""Simulated radar images of ships, at sea and on coasts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from noisewise.core.methods.ships.rectangles import Rectangle
from noisewise.core.methods.ships.sea import BLACK_LEVEL, WHITE

from . import radar_ground
from .drawing import Canvas, through_jpeg
from .fleets import Scene, calmer, pixels_of, place_ships

_BRIGHTEST = 3e5  # times the sea's power


@dataclass(frozen=True)
class Sensor:
    looks: float
    resolution: float  # in pixels
    band: np.ndarray | None  # the spectrum's weights; None for speckle that is independent from pixel to pixel

    @classmethod
    def draw(cls, c: Canvas, is_focused: bool) -> Sensor:
        if c.chance(0.35) and not is_focused:
            return cls(c.pick((1, 4.4, 4.4, c.log_uniform(1, 40))), 1, None)
        resolution = c.pick((c.uniform(1.1, 2), c.uniform(1.4, 2.3), c.log_uniform(1.2, 4)))
        down, across = np.meshgrid(*(fft.fftfreq(c.side).astype(np.float32),) * 2, indexing="ij")
        angle, pedestal = c.chance(0.4) * c.uniform(0, math.pi), c.pick((1, c.uniform(0.6 + 0.2 * is_focused, 1)))
        band = np.ones(c.shape, np.float32)
        for turn in (angle, angle + math.pi / 2):
            frequency = (across * math.cos(turn) + down * math.sin(turn)) * (resolution * c.uniform(0.85, 1.15))
            band *= (np.abs(frequency) < 0.5) * (pedestal + (1 - pedestal) * np.cos(2 * math.pi * frequency))
        return cls(c.pick((1, 1, 2, 3, 4, 4, 5)), resolution, band)

    def intensity(self, c: Canvas, power: np.ndarray, points: np.ndarray) -> np.ndarray:
        """From the mean power of distributed scatterers, and the peak power of steady ones."""
        if self.band is None:
            if c.chance(0.3):
                lobes = np.minimum(c.log_uniform(0.02, 0.25) / np.maximum(np.arange(-30, 31) ** 2, 1e-3), 1)
                points = ndimage.convolve1d(ndimage.convolve1d(points, lobes, 0), lobes, 1)
            power = ndimage.gaussian_filter(power + points, c.chance(0.4) * c.uniform(0.3, 0.8))
            return power * c.generator.standard_gamma(self.looks, c.shape, np.float32) / np.float32(self.looks)
        rough, steady = np.sqrt(power / (2 * np.square(self.band).mean())), np.sqrt(points) / self.band.mean()
        fields = c.generator.standard_normal((int(self.looks), *c.shape, 2), np.float32).view(np.complex64)[..., 0]
        return np.square(np.abs(fft.ifft2(fft.fft2(fields * rough + steady) * self.band))).mean(axis=0)


def simulate(c: Canvas) -> Scene:
    # One scene in six is of a few ships whose bridges outshine their hulls, so that sidelobes hide the outlines.
    is_glaring = c.chance(0.16)
    sensor, bands = Sensor.draw(c, is_glaring), 2 if c.chance(0.18) and not is_glaring else 1
    land = built = np.zeros(c.shape, bool)
    if c.chance(0.62) and not is_glaring:
        land, built = radar_ground.coast(c)
    ground, scatterers = map(_linear, radar_ground.land_cover(c, built)) if land.any() else (c.zeros(), c.zeros())
    ships = _spaced_ships(c) if is_glaring else place_ships(c, land) if c.chance(0.85) else []
    sea, (texture, margin) = _linear(radar_ground.sea(c) + _wakes(c, ships)), _texture(c)
    seas = [sea * texture + c.log_uniform(0.02, 0.5)] + [sea * texture * 0.5 + c.log_uniform(0.1, 2)] * (bands - 1)
    if c.chance(0.07 * bands**2):
        seas[-1] = seas[-1] + radar_ground.interference(c)
    powers = np.array([np.where(land, ground * c.log_uniform(0.7, 1.4), each) for each in seas], np.float32)
    points, hulls = np.array([scatterers * land] * bands, np.float32), np.zeros_like(powers)
    clutter = ndimage.uniform_filter(np.maximum(seas, 1), (1, 15, 15))
    for ship in ships:
        cells = max(ship.length * ship.width / sensor.resolution**2, 1)
        faintest = 5.5 + margin + 8 / math.sqrt(cells * sensor.looks / 2)
        rows, columns = pixels_of(ship, c.side)
        if land[pixels_of(ship, c.side, 3)].any():
            faintest = max(faintest + 3, 10 * math.log10(np.median(ground)) + 4)
        decibels = faintest + c.pick((c.uniform(0, 5), c.uniform(2, 14), c.uniform(5, 23)))
        decibels = c.uniform(15, 27) if is_glaring else decibels + 2 * (bands - 1)
        pattern, plain = _deck(c, ship, rows, columns), c.generator.integers(bands)
        for band in range(bands):
            level = clutter[band, rows, columns].mean() * _linear(decibels) * (band == plain or c.log_uniform(0.02, 2))
            hulls[band, rows, columns] = level * pattern
            gains = [c.uniform(3, 16) for _ in range(c.count(1, 4) * (ship.length > 7 and c.chance(0.5)))]
            for gain in [c.uniform(14, 33)] if is_glaring or (gains and c.chance(0.5 / max(len(ships), 4))) else gains:
                at = c.generator.integers(len(rows))
                points[band, rows[at], columns[at]] = min(level * _linear(gain), _BRIGHTEST)
    # Swell and resampling correlate the sea, so a hull may be sharper than its surroundings.
    sharp = hulls * c.generator.gamma(5, 1 / 5, c.shape) if c.chance(0.15) and not is_glaring else None
    powers += hulls if sharp is None else 0
    intensity = np.array([sensor.intensity(c, *each) for each in zip(powers, points, strict=True)])
    amplitude = np.sqrt(intensity if sharp is None else intensity + sharp)
    if c.chance(0.12):  # despeckled or resampled
        amplitude = ndimage.gaussian_filter(amplitude, (0, *(c.uniform(0.4, 1.3),) * 2))
    is_quicklook = bands == 1 and c.chance(0.18)
    if is_quicklook:
        amplitude = _quicklook(c, amplitude[0], float(np.sqrt(clutter.max())))[None]
    water, darkest = 1.0 - land, _darkest(c, amplitude, land, is_quicklook)
    if c.chance(0.05):  # a border of zeros with no nodata tag
        is_border = c.axes(c.angle(), c.point() * 0.4 + 0.3 * c.side)[0] > 45
        amplitude[:, is_border], water[is_border] = BLACK_LEVEL * is_quicklook, np.nan
        ships = [ship for ship in ships if is_border[pixels_of(ship, c.side)].mean() < 0.7]
    return Scene(amplitude, ~_gaps(c, land), is_quicklook, ships, water, darkest)


def _spaced_ships(c: Canvas) -> list[Rectangle]:
    """One in each quarter of the scene."""
    lengths = [c.log_uniform(9, 40) if c.chance(0.85) else c.uniform(40, 90) for _ in range(4)]
    centres = ((np.array(quarter) + 0.5) * c.side / 2 + c.generator.uniform(-12, 12, 2) for quarter in np.ndindex(2, 2))
    return [
        Rectangle(x, y, length, max(length / c.uniform(4.5, 7.5), 1.8), c.angle())
        for (x, y), length in zip(centres, lengths, strict=True)
    ]


def _darkest(c: Canvas, amplitude: np.ndarray, land: np.ndarray, is_quicklook: bool) -> float:
    """Some images of land hold no water at all, and there the darkest fields stand in for it."""
    values = amplitude.prod(axis=0) ** (1 / len(amplitude))
    if land.mean() < 0.98 and c.chance(0.9):
        return float(np.median(values[~land])) * calmer(c)
    sea = 2 * BLACK_LEVEL if is_quicklook else 1
    return sea * calmer(c) if c.chance(0.7) else float(np.median(values)) * c.uniform(0.6, 1)


def _linear(decibels: np.ndarray | float) -> np.ndarray:
    return np.exp(np.float32(math.log(10) / 10) * decibels)


def _texture(c: Canvas) -> tuple[np.ndarray, float]:
    """The sea's fine modulation, and how many decibels brighter it makes the faintest ship that can be seen."""
    if c.chance(0.55):
        return np.ones(c.shape, np.float32), 0
    if c.chance(0.35):
        order = c.log_uniform(1.5, 20)
        return c.generator.standard_gamma(order, c.shape, np.float32) / np.float32(order), 3 / math.sqrt(order)
    is_white, deviation = c.chance(0.4), c.uniform(0.1, 0.75)
    field = c.white() if is_white else c.noise(c.log_uniform(3, 14), 3, c.log_uniform(1, 3), c.angle())
    return np.exp(deviation * field - deviation**2 / 2), deviation * (5 if is_white else 9)


def _wakes(c: Canvas, ships: list[Rectangle]) -> np.ndarray:
    sketch = c.sketch()
    for ship in ships[:4]:
        for turn in (0, 0.3, -0.3)[: c.count(1, 3) * c.chance(0.15)]:
            way = np.array([math.cos(ship.angle + turn), math.sin(ship.angle + turn)]) * c.uniform(40, 250)
            start = np.array([ship.x, ship.y]) + c.uniform(-5, 5)
            sketch.line(np.array([start, start + way]), ship.width * c.uniform(0.3, 1), c.uniform(-6, 5))
    return sketch.array()


def _deck(c: Canvas, ship: Rectangle, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The relative power of a ship's pixels: a bow, a bridge, hatches, and a side that faces the radar."""
    if c.chance(0.25):
        return np.ones(len(rows))
    along, across = ship.offsets(columns + 0.5, rows + 0.5)
    along, across, period = along / ship.length * 2, across / ship.width * 2, c.uniform(6, 30)
    decibels = c.uniform(0, 4) * c.generator.standard_normal(len(rows))
    if ship.length > 8:
        decibels += np.interp(along, np.linspace(-1, 1, 8), c.generator.normal(0, c.uniform(0, 4), 8))
        decibels += c.uniform(0, 10) * (np.abs(along + 0.7) < 0.15) + c.chance(0.4) * 3 * np.sin(along * period)
        decibels += c.chance(0.5) * c.uniform(0, 7) * (across * c.pick((-1, 1)) > 0.5)
    is_cut = (ship.width > 4 and c.chance(0.7)) & (np.abs(across) > 0.25 + (1 - along) * c.uniform(1.5, 4))
    return _linear(np.maximum(decibels, -5)) * ~is_cut


def _gaps(c: Canvas, land: np.ndarray) -> np.ndarray:
    """Nodata: land that a coastline leaves out, a slanted border, or lost lines."""
    if 0 < land.mean() < 0.8 and c.chance(0.15):
        return np.roll(ndimage.median_filter(land, 3), c.generator.integers(-2, 3, 2), (0, 1))
    if c.chance(0.1):
        return c.axes(c.angle(), c.point() * 0.4 + 0.3 * c.side)[0] > 30
    return c.axes(c.angle())[0] % c.uniform(40, 200) < c.chance(0.03) * c.uniform(1, 12)


def _quicklook(c: Canvas, amplitude: np.ndarray, sea: float) -> np.ndarray:
    top = sea * c.log_uniform(2.6, 50)
    if c.chance(0.2):
        shares = 1 + np.log(np.maximum(amplitude / max(top, 5 * sea), 1e-9)) / c.uniform(2.5, 4.5)
    else:
        shares = (amplitude / top) ** c.pick((1, 1, c.uniform(0.6, 2) if top < 8 * sea else 1))
        black = c.chance(0.4) * c.uniform(0, 1) * np.quantile(shares[::4, ::4], 0.15)
        shares = (shares - black) / max(1 - black, 0.3)
    grey = np.rint(np.clip(shares, 0, 1) * WHITE)
    return (through_jpeg(grey, c.count(60, 95)) if c.chance(0.6) else grey) + BLACK_LEVEL
