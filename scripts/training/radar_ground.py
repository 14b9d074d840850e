"""The mean backscatter of simulated seas, coasts and land, in decibels over an ordinary sea."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from .drawing import Canvas, rotation, step


def sea(c: Canvas) -> np.ndarray:
    decibels = c.noise(c.log_uniform(60, 400)) * c.log_uniform(0.05, 1.5)
    bend = c.noise(c.log_uniform(150, 500), 4)
    if c.chance(0.15):  # a wind front
        decibels += c.uniform(2, 11) * step((c.axes(c.angle())[0] + 12 * bend) / c.log_uniform(0.3, 15))
    if c.chance(0.2):  # swell
        phase = (c.axes(c.angle())[0] + c.uniform(0, 8) * bend) * (2 * math.pi / c.log_uniform(8, 50))
        waves = np.sin(phase) if c.chance(0.5) else np.tanh(c.noise(c.log_uniform(8, 40), 5, 4, c.angle()))
        decibels += 10 * np.log10(1 + c.uniform(0.2, 0.85) * waves)
    if c.chance(0.08):  # internal waves
        radius, period = np.hypot(*c.axes(0, c.point() * 5 - 2 * c.side)) + c.uniform(0, 4) * bend, c.uniform(20, 90)
        decibels += c.uniform(2, 9) * np.exp(-np.square((radius % period - period / 2) / c.uniform(1.5, 6)))
    if c.chance(0.15):  # slicks and calms
        field = c.noise(c.log_uniform(40, 300), c.uniform(2.2, 4), c.log_uniform(1, 6), c.angle())
        depth = c.uniform(0.1, 0.5) - np.abs(field) if c.chance(0.4) else field - c.uniform(-0.5, 1.3)
        decibels -= c.uniform(3, 13) * step(depth * c.log_uniform(3, 30))
    if c.chance(0.07):  # rain cells, and the blurred ghosts of towns
        cells = step((c.noise(c.log_uniform(60, 200), 3, c.log_uniform(1, 3), c.angle()) - 1) * 2)
        decibels += cells * (c.uniform(2, 7) + c.uniform(0, 1.5) * c.noise(c.log_uniform(5, 20)))
    if c.chance(0.06):  # the seam of two sub-swaths
        decibels += c.uniform(-4, 4) * (c.axes(c.angle())[0] > 0)
    return decibels


def interference(c: Canvas) -> np.ndarray:
    """The power, not in decibels, of another radar's dashes or lines in a strip of the image."""
    angle = c.pick((0, math.pi / 2)) + c.chance(0.4) * c.uniform(-0.3, 0.3)
    size, stretch = c.uniform(4, 16), c.log_uniform(5, 40)
    dashes = sum(np.square(c.noise(size, 5, stretch, angle)) for _ in range(2)) / 2
    strip = np.exp(-np.square(np.square(c.axes(angle)[1] / c.log_uniform(15, 300))))
    return c.log_uniform(0.7, 8) * strip * dashes


def coast(c: Canvas) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the land, and of the part of it that is built: quays, piers, moles and bridges."""
    kind, angle, origin = c.pick("ccccchhhhiiiirrlllm"), c.angle(), c.point() * 0.6 + 0.2 * c.side
    inland, alongshore = c.axes(angle, origin)
    wiggle, works = c.noise(c.log_uniform(80, 400), c.uniform(1.8, 3)), c.sketch()
    land = np.full(c.shape, kind == "l")
    if kind == "c":
        land = inland + wiggle * c.chance(0.85) * c.log_uniform(2, 60) > 0
    elif kind == "r":  # a river or a strait
        land = np.abs(inland + wiggle * c.log_uniform(2, 25)) > c.log_uniform(5, 50)
    elif kind == "i":
        for _ in range(c.count(1, 4)):
            along, across = c.axes(c.angle())
            radius = c.log_uniform(9, 60)
            reach = np.hypot(along / c.uniform(1, 1.5 if radius < 14 else 3.2), across) / radius
            land |= reach + c.noise(4 * radius, 2.5) * c.uniform(0, 0.25) < 1
    elif kind == "h":  # a harbour
        land, size = inland > 0, c.log_uniform(0.5, 2)
        for offset in np.cumsum(c.generator.uniform(25, 80, 8) * size) - 180 * size:
            length, width = c.uniform(30, 110) * size, c.log_uniform(2, 30) * size
            if c.chance(0.3):
                land &= (np.abs(alongshore - offset) > max(width, 8)) | (inland > length)
            elif c.chance(0.8):
                works.box(origin + (2 - length / 2, offset) @ rotation(angle), length, width, angle, 1)
    if kind == "m" or (kind in "chr" and c.chance(0.25)):  # a mole or a bridge, too long for a ship
        turn, corner = c.angle(), c.point()
        ends = [corner + 300 * rotation(turn)[0], corner * 0.5 + 0.25 * c.side]
        ends.append(ends[1] - c.log_uniform(30, 300) * rotation(turn + c.chance(0.5) * c.uniform(-1.5, 1.5))[0])
        works.line(np.array(ends), c.log_uniform(1.5, 7), 1)
    built = works.array() > 0
    if kind == "h":
        built |= land & ndimage.maximum_filter(~land, 2 * c.count(1, 8) + 1)
    return land | built, built


def land_cover(c: Canvas, built: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decibels of the ground, and of the steady scatterers on it, which are −99 where there is none."""
    level = c.uniform(-4, 4) if c.chance(0.15) else c.uniform(4, 17)
    decibels = _fields(c) if c.chance(0.65) else _hills(c)
    if c.chance(0.4):
        decibels = np.where(c.noise(c.log_uniform(60, 300), 2.2) > c.uniform(-0.5, 1), _hills(c) + 2, decibels)
    town = c.noise(c.log_uniform(60, 400), 2) > (c.uniform(-2, 1.5) if c.chance(0.6) else c.uniform(2, 3.5))
    town |= built & c.chance(0.7)
    decibels += town * (c.uniform(0, 6) + c.uniform(0, 4.5) * c.noise(c.log_uniform(3, 12), 2))
    decibels += built * c.uniform(-3, 8)
    buildings, angle, size = c.sketch(), c.angle(), c.log_uniform(2, 14)
    for _ in range(c.count(1, 250)):
        x, y = place = c.point()
        if town[int(y), int(x)] or c.chance(0.04):
            length = size * c.log_uniform(0.4, 3)
            turn = angle + c.pick((0, math.pi / 2)) if c.chance(0.7) else c.angle()
            buildings.box(place, length, length / c.log_uniform(1, 8), turn, c.uniform(3, 17))
    density = np.where(town, c.log_uniform(0.001, 0.06), c.log_uniform(2e-5, 3e-3))
    strength = level + c.uniform(6, 22) + c.uniform(0, 6) * c.white()
    points = np.where(c.generator.random(c.shape, np.float32) < density, strength, np.float32(-99))
    return level + decibels + buildings.array(), points


def _fields(c: Canvas) -> np.ndarray:
    size, contrast = c.log_uniform(7, 70), c.uniform(0.9, 4)
    along, across = c.axes(c.angle())
    along = along + c.noise(300, 4) * c.uniform(0, 6)
    strips = np.floor(across / size + 0.3 * np.sin(across / size * 1.7)).astype(int) % 64
    lengths, shifts = c.generator.uniform(0.5, 2.5, 64) * size, c.generator.random(64)
    is_staggered = c.chance(0.75)
    plots = np.floor(along / lengths[strips * is_staggered] + shifts[strips * is_staggered]).astype(int) % 64
    decibels = (contrast * c.generator.uniform(-1.7, 1.7, (64, 64))).astype(np.float32)[strips, plots]
    if c.chance(0.5):  # hedges and ditches
        is_edge = (strips != np.roll(strips, 1, 0)) | (plots != np.roll(plots, 1, 1))
        decibels += is_edge * (c.noise(40) > c.uniform(-1, 1)) * np.float32(c.uniform(-4, 7))
    roads = c.sketch()
    for _ in range(c.count(1, 5) - 1):
        roads.line(np.array([c.point() * 3 - c.side for _ in range(3)]), c.log_uniform(1, 4), c.uniform(-8, 7))
    return decibels + roads.array() + c.uniform(0, 1) * c.noise(c.log_uniform(4, 40), 2)


def _hills(c: Canvas) -> np.ndarray:
    """Slopes that face the radar are bright, and ridges lie over into thin lines."""
    height = c.noise(c.log_uniform(60, 300), c.uniform(2.2, 3))
    slope = np.gradient(np.abs(height) if c.chance(0.5) else height, axis=c.pick((0, 1))) * c.pick((-1, 1))
    slope = slope / slope.std()
    relief = c.log_uniform(0.6, 4) * (slope + c.uniform(0, 0.8) * np.maximum(slope - 0.7, 0))
    return relief + c.uniform(0.5, 2) * c.noise(c.log_uniform(4, 60), 1.3)
