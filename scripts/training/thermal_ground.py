"""Simulated thermal backgrounds before the camera: sky, sea, vegetation and towns. Units are about grey levels."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from .drawing import Canvas, rotation, step


def background(c: Canvas) -> np.ndarray:
    kind = c.pick("pssssskkkkkkwwgggtt")
    if kind == "p":  # nothing but a Gaussian field
        return c.chance(0.7) * c.log_uniform(0.5, 12) * c.noise(c.log_uniform(2, 40), c.uniform(1, 5))
    if kind == "k":
        ground, is_ground = c.pick((sea, sea, vegetation, town, town))(c), _below_skyline(c)
        scene = np.where(is_ground, ground + c.uniform(-40, 90), sky(c))
    else:
        scene = {"s": sky, "w": sea, "g": vegetation, "t": town}[kind](c)
    if kind in "skt" and c.chance(0.35):
        cover = _metalwork(c)
        scene += cover * (c.log_uniform(5, 120) if c.chance(0.85) else -c.log_uniform(5, 50))
    return scene + c.axes(c.angle())[0] * c.log_uniform(0.01, 0.6)


def sky(c: Canvas) -> np.ndarray:
    scene, angle = c.noise(300, 4) * c.log_uniform(0.3, 15), c.uniform(-0.5, 0.5) if c.chance(0.8) else c.angle()
    for _ in range(c.pick((0, 1, 1, 2))):
        field = c.noise(c.log_uniform(20, 300), c.uniform(1.5, 2.6), c.log_uniform(1, 5), angle)
        cover = step((field - c.uniform(-0.8, 1.9)) * c.log_uniform(0.4, 5))
        lit = np.gradient(ndimage.gaussian_filter(cover, 2), axis=0)
        cloud = cover * (1 + c.uniform(0, 0.3) * c.noise(c.log_uniform(15, 100), 2)) + c.chance(0.4) * 4 * lit
        scene += cloud * c.log_uniform(5, 110) * c.pick((1, 1, 1, -1))
    return scene


def sea(c: Canvas) -> np.ndarray:
    tilt, size = c.uniform(-0.1, 0.1) if c.chance(0.75) else c.angle(), c.log_uniform(2, 20)
    near, far = (c.noise(each, c.uniform(1.5, 3), c.uniform(1.5, 8), tilt) for each in (size, size / 2.5))
    waves, skew = far + (near - far) * step(c.axes(tilt)[1] / 40), c.log_uniform(0.03, 0.7)
    groups = np.exp(c.uniform(0, 0.4) * c.noise(60, 3, 4, tilt))
    return c.log_uniform(1, 22) * groups * np.expm1(skew * waves) / skew


def vegetation(c: Canvas) -> np.ndarray:
    angle, skew = c.pick((0, math.pi / 2, c.angle())), c.log_uniform(0.03, 0.55)
    field = c.noise(c.log_uniform(5, 100), c.uniform(1.1, 2.4), c.log_uniform(1, 3), angle)
    scene = np.expm1(skew * field) / skew * np.exp(c.uniform(0, 0.4) * c.noise(100))
    if c.chance(0.5):  # clearings and bare rock
        clearings = c.noise(c.log_uniform(20, 120), 1.7, c.uniform(1, 5), c.uniform(-0.3, 0.3)) + c.noise(200) * 0.6
        scene += c.uniform(2, 6) * step((clearings - c.uniform(0.3, 1.6)) * c.log_uniform(1.5, 6))
    if c.chance(0.4):  # crowns, fields and tracks
        shapes, size = c.sketch(), c.log_uniform(5, 50)
        for _ in range(c.count(5, 100)):
            shapes.box(
                c.point(), size * c.uniform(1, 2), size * c.uniform(0.3, 1), angle + c.uniform(0, 0.5), c.uniform(-3, 0)
            )
        for _ in range(c.count(1, 3) - 1):
            shapes.line(np.array([c.point() * 3 - c.side for _ in range(3)]), c.log_uniform(1, 6), c.uniform(1, 5))
        scene += ndimage.gaussian_filter(shapes.array(), c.uniform(0, 1.5))
    return scene * c.log_uniform(2, 28)


def town(c: Canvas) -> np.ndarray:
    """Overlapping walls and roofs (the dead-leaves model), with rows of windows, and lamps."""
    sketch, tilt, size = c.sketch(2), c.uniform(-0.06, 0.06) if c.chance(0.75) else c.angle(), c.log_uniform(6, 70)
    for _ in range(min(int(c.uniform(1, 3) * (c.side / size) ** 2) + 4, 250)):
        centre, length, height = c.point(), size * c.log_uniform(0.4, 3), size * c.log_uniform(0.15, 2)
        angle, warmth = tilt + c.chance(0.2) * c.uniform(-0.7, 0.7), c.generator.normal()
        sketch.box(centre, length, height, angle, warmth)
        if c.chance(0.3):
            sketch.box(centre - (0, height / 2), length, c.uniform(0.7, 3), angle, warmth + c.uniform(0, 2.5))
        if min(length, height) > 12 and c.chance(0.3):
            pitch, window_warmth = c.uniform(4, 16), c.uniform(-1.5, 1.5)
            across, down = (np.arange(pitch / 2, each - pitch / 3, pitch)[:6] - each / 2 for each in (length, height))
            for x, y in ((x, y) for x in across for y in down):
                place = centre + (x, y) @ rotation(angle)
                sketch.box(place, pitch * 0.4, pitch * 0.5, angle, warmth + window_warmth * c.log_uniform(0.5, 1.6))
    scene = sketch.array() + c.log_uniform(0.03, 0.5) * c.noise(c.log_uniform(5, 60), 1.6)
    if size < 35 and c.chance(0.7):
        lamps = (c.generator.random(c.shape) < c.log_uniform(3e-4, 5e-3)) * np.exp(0.6 * c.white())
        blur = c.uniform(0.6, 1.6), c.uniform(0.6, 2)
        scene += ndimage.gaussian_filter(lamps, blur) * (2 * math.pi * blur[0] * blur[1] * c.uniform(0.8, 3))
    return scene * c.log_uniform(5, 50)


def _below_skyline(c: Canvas) -> np.ndarray:
    along, down = c.axes(c.uniform(-0.08, 0.08) if c.chance(0.85) else c.angle(), c.point() * 0.8 + 0.1 * c.side)
    if c.chance(0.35):
        return down > 0
    if c.chance(0.5):  # hills and trees
        return down + c.noise(c.log_uniform(30, 300), c.uniform(1.5, 2.5)) * c.log_uniform(2, 25) > 0
    size, roofs = c.log_uniform(5, 60), c.sketch()
    for x in c.generator.uniform(0, c.side, c.count(2, 25)):
        foot = np.array([x, np.abs(down[:, int(x)]).argmin()])
        width, height = size * c.log_uniform(0.3, 2), size * c.log_uniform(0.3, 3)
        roofs.box(foot, width, height, c.chance(0.15) * 0.7, 1)
        if c.chance(0.4):  # a chimney or a mast
            roofs.box(
                foot + np.array([c.uniform(-0.4, 0.4) * width, -height / 2]), c.uniform(1, 5), c.uniform(6, 40), 0, 1
            )
    return (down > 0) | (roofs.array() > 0) | (along > c.uniform(20, 600))


def _metalwork(c: Canvas) -> np.ndarray:
    """How much of each pixel wires, poles or a lattice tower cover."""
    sketch = c.sketch(3)
    if c.chance(0.6):
        angle, start, sag = c.uniform(-0.5, 0.5) if c.chance(0.7) else c.angle(), c.point(), c.uniform(0, 1e-3)
        along = np.linspace(-1.5, 1.5, 25) * c.side
        for _ in range(c.count(1, 6)):
            wire = start + np.c_[along, c.uniform(-30, 30) - sag * along**2] @ rotation(angle + c.uniform(-0.04, 0.04))
            sketch.line(wire, c.log_uniform(0.3, 2.5), c.uniform(0.5, 1))
            for joint in wire[:: c.count(1, 5)] if c.chance(0.25) else ():
                sketch.box(joint, c.uniform(1.5, 5), c.uniform(1, 2.5), angle, 1)
    else:
        top, lean, flare, width = c.point(), c.uniform(-0.3, 0.3), c.uniform(0, 0.25), c.log_uniform(0.5, 3)
        depths = np.cumsum(c.generator.uniform(6, 16, 16)) - 6
        legs = [top + np.c_[depths * (lean + side * flare), depths] for side in (-1, 1)]
        for points in (*legs, *(np.where(np.arange(16)[:, None] % 2 == odd, *legs) for odd in (0, 1))):
            sketch.line(points, width, c.uniform(0.5, 1))
        for depth in depths[: c.count(1, 4) - 1]:
            sketch.box(
                top + depth * np.array([lean, 1]), c.uniform(8, 60), width, c.uniform(-0.2, 0.2), c.uniform(0.6, 1.3)
            )
    return sketch.array() * np.exp(c.uniform(0, 0.35) * c.noise(c.log_uniform(5, 40)))
