"""Simulated thermal frames with small targets, and what the network is asked to say about them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from noisewise.core.data.geo.window import Window
from noisewise.core.methods.thermal.contrast import MARGIN, contrast_planes
from noisewise.core.shared.network.response import CELL

from .drawing import Canvas, in_cells, rotation, through_jpeg
from .thermal_ground import background

SIDE = 128
_CHIP, _FINENESS = 40, 3  # a target is drawn in a chip of its own, with so many samples across a pixel
_WAYS = (0, 1), (1, 0), (1, 1), (1, -1)


@dataclass(frozen=True)
class Frame:
    values: np.ndarray
    valid: np.ndarray
    floor: float
    targets: list[np.ndarray]  # a mask for each


def simulate(c: Canvas) -> Frame:
    blur = c.pick((c.uniform(0.3, 0.8), c.uniform(0.5, 1.2), c.log_uniform(0.6, 3)))
    scene, noise = ndimage.gaussian_filter(background(c), blur), _sensor_noise(c)
    is_8_bit = c.chance(0.75)
    has_defects = c.chance(0.55 if is_8_bit else 0.2)
    if is_8_bit:
        scene += c.uniform(25, 225) - np.median(scene)
    shapes = _targets(c, np.clip(scene + noise, 0, 255) if is_8_bit else scene + noise, blur, is_8_bit, has_defects)
    for shape, amplitude in shapes:
        is_opaque = c.chance(0.4) * np.minimum(shape * 1.3, 1)
        scene += shape * amplitude + is_opaque * (scene[shape > 0.5].mean() - scene)
    if c.chance(0.2):  # cold objects are no targets
        scene -= _target(c, min(blur, 1.5), c.point()) * c.log_uniform(5, 60)
    sharpening = c.chance(0.3) * c.log_uniform(0.3, 2)
    # A defect must stay fainter than the smallest targets, also after the camera has sharpened it.
    values = scene + noise + (_defects(c) / (1 + sharpening) if has_defects else 0)
    values += sharpening * (values - ndimage.gaussian_filter(values, c.uniform(0.8, 3)))
    if is_8_bit:
        values = through_jpeg(values, c.count(45, 95)) if c.chance(0.45) else np.rint(np.clip(values, 0, 255))
    valid = np.ones(c.shape, bool)
    if c.chance(0.1):
        valid = c.axes(c.angle(), c.point() * 0.4 + 0.3 * c.side)[0] % c.pick((1000, c.uniform(30, 100))) > c.uniform(
            2, 20
        )
    return Frame(values, valid, 0.7 if is_8_bit else 0.01, [shape > 0.4 for shape, _ in shapes])


def _sensor_noise(c: Canvas) -> np.ndarray:
    level = c.log_uniform(0.25, 6)
    noise = c.white() if c.chance(0.5) else ndimage.gaussian_filter(c.white(), c.log_uniform(0.4, 1.6))
    noise /= noise.std()
    if c.chance(0.06):  # skewed, as glitter is
        noise = np.expm1(0.35 * noise) / 0.35
    if c.chance(0.25):  # a video codec leaves the noise in patches
        noise *= np.exp(c.uniform(0.2, 0.6) * c.noise(c.uniform(3, 16)) - 0.2)
    for shape, probability in (((1, c.side), 0.3), ((c.side, 1), 0.12)):
        if c.chance(probability):  # stripes, a few of them strong
            stripes = c.generator.standard_t(c.pick((2.5, 30)), shape).astype(np.float32) * c.log_uniform(0.3, 3)
            noise += stripes * (1 + c.chance(0.3) * 0.4 * c.noise(40))
    if c.chance(0.3):  # hot and dead pixels
        rows, columns = c.generator.integers(c.side, size=(2, c.count(1, 12)))
        noise[rows, columns] += c.generator.uniform(-1, 1.5, len(rows)) * c.log_uniform(4, 14)
    return noise * level


def _defects(c: Canvas) -> np.ndarray:
    """Clusters of bad detectors, which are sharper than anything that the lens forms, and faint soft blemishes."""
    sharp, strength = c.zeros(), c.log_uniform(6, 34)
    for row, column in c.generator.integers(c.side, size=(c.count(1, 20), 2)):
        height, width = c.pick(((1, 1), (1, 1), (1, 1), (1, 2), (1, 2), (2, 1), (1, 3), (2, 2)))
        cluster = sharp[row : row + height, column : column + width]
        cluster += strength * c.pick((1, 1, -1)) * c.generator.uniform(0.3, 1.3, cluster.shape) / height
        if c.chance(0.3):
            sharp[row, column - 1] -= strength * c.uniform(0.3, 2)
    if c.chance(0.1):  # the outermost detectors
        c.pick((sharp, sharp.T))[c.pick((0, -1)), c.count(1, c.side) - 1 :][: c.count(1, c.side)] += c.uniform(-30, 90)
    soft = (c.generator.random(c.shape) < c.log_uniform(1e-4, 1e-3)) * c.generator.uniform(-0.5, 1, c.shape)
    widths = c.log_uniform(0.4, 1.3), c.log_uniform(0.55, 2)
    soft = ndimage.gaussian_filter(soft, widths) * (2 * math.pi * math.prod(widths) * c.uniform(7, 20))
    return ndimage.gaussian_filter(sharp, c.chance(0.4) * c.uniform(0.3, 0.55)) + c.chance(0.6) * soft


def _targets(
    c: Canvas, scene: np.ndarray, blur: float, is_8_bit: bool, has_defects: bool
) -> list[tuple[np.ndarray, float]]:
    """The shape and amplitude of each. Some are on the horizon or another edge, and some are in pairs or herds."""
    shapes: list[tuple[np.ndarray, float]] = []
    taken = np.zeros(c.shape, bool)
    for _ in range(c.chance(0.75) * (c.count(1, 4) if c.chance(0.9) else c.count(4, 14))):
        place = c.point()
        if c.chance(0.15):
            place[1] = np.abs(np.diff(scene[:, max(int(place[0]) - 9, 0) :][:, :18].mean(axis=1))).argmax() + c.uniform(
                -2, 6
            )
        shape = _target(c, max(min(blur, c.uniform(0.4, 1.3) if c.chance(0.7) else 1.8), 0.4), place)
        # The sharpest differ from a defect only by being brighter.
        amplitude = _amplitude(c, shape, scene, (9 + 75 / shape.sum()) * is_8_bit * (1 if has_defects else 0.5))
        for each in (shape, *_companions(c, shape, is_first=not shapes)):
            is_apart = not (ndimage.maximum_filter(each > 0.3, 5) & taken).any()
            has_room = not is_8_bit or (each.max() == 1 and amplitude < 2.5 * (255 - scene[each > 0.5].mean()) > 60)
            if is_apart and each.max() == 1 and has_room:
                own = (
                    amplitude
                    if each is shape
                    else max(amplitude * c.uniform(0.8, 1.3), _amplitude(c, each, scene, 0, 1))
                )
                shapes.append((each, own))
                taken |= each > 0.3
    return shapes


def _companions(c: Canvas, shape: np.ndarray, is_first: bool) -> list[np.ndarray]:
    """Copies of a target: none, a twin, or a herd."""
    count, reach = (c.count(6, 45), c.count(15, 60)) if is_first and c.chance(0.07) else (int(c.chance(0.12)), 13)
    return [ndimage.shift(shape, c.generator.integers(-reach, reach + 1, 2), order=0) for _ in range(count)]


def _target(c: Canvas, blur: float, place: np.ndarray) -> np.ndarray:
    """A blob, a stroke, or a vehicle of several parts, with a peak of 1."""
    sketch, angle = Canvas(c.generator, _CHIP).sketch(_FINENESS), c.uniform(-0.25, 0.25) if c.chance(0.5) else c.angle()
    centre, kind = _CHIP / 2 + c.generator.uniform(-0.5, 0.5, 2), c.pick("bbbbbbbbbsvvvr")
    if kind == "b":
        size = c.log_uniform(1.2, 5.5) if c.chance(0.87) else c.uniform(6, 16)
        turns = np.linspace(0, 2 * math.pi, 10)[:-1]
        outline = np.c_[np.cos(turns) * c.log_uniform(1, 2), np.sin(turns)] * c.generator.uniform(0.8, 1.2, (9, 1))
        sketch.polygon(centre + size / 2 * outline @ rotation(angle), 1)
    elif kind == "r":  # a rotorcraft
        size = c.uniform(4, 10)
        sketch.box(centre, size * c.uniform(0.4, 1), size * c.uniform(0.3, 0.7), angle, 1)
        for turn in np.arange(6) * 2 * math.pi / c.pick((4, 6)) + angle + 0.6:
            tip = centre + size * rotation(turn)[0] * (1, c.uniform(0.4, 1))
            sketch.line(np.array([centre, tip]), c.uniform(0.7, 1.8), c.uniform(0.6, 1))
            sketch.box(tip, c.uniform(1, 5), c.uniform(0.7, 2), angle + c.uniform(-1, 1), c.uniform(0.6, 1))
    else:
        length = c.log_uniform(4, 30)
        width = max(length / c.uniform(3, 8), 1)
        sketch.box(centre, length, width, angle, c.uniform(0.5, 1))
        for _ in range(c.count(1, 4) * (kind == "v")):  # wings, a superstructure, engines
            place = centre + (c.uniform(-0.45, 0.45) * length, c.uniform(-0.8, 0.3) * width) @ rotation(angle)
            sketch.box(
                place,
                length * c.uniform(0.15, 0.7),
                width * c.uniform(0.4, 1.1),
                angle + c.pick((0, c.angle())),
                c.uniform(0.6, 1.3),
            )
    chip = ndimage.gaussian_filter(sketch.array(), blur)
    left, top = np.clip(place, 1, c.side - 1).astype(int)
    placed = np.zeros((c.side + _CHIP,) * 2, np.float32)
    placed[top : top + _CHIP, left : left + _CHIP] = chip
    placed = placed[_CHIP // 2 : -_CHIP // 2, _CHIP // 2 : -_CHIP // 2]
    return placed / placed.max()


def _amplitude(c: Canvas, shape: np.ndarray, scene: np.ndarray, least: float, margin: float = 0) -> float:
    """Enough to stand out from the noise and from every blob near it. A wire or an edge may be much brighter."""
    rows, columns = np.nonzero(shape > 0.5)
    width = math.sqrt(max(np.linalg.eigvalsh(np.cov([rows, columns], bias=True))[0], 0.35))
    near = tuple(slice(max(int(each.mean()) - 20, 0), int(each.mean()) + 21) for each in (rows, columns))
    own, clutter = (ndimage.gaussian_filter(each[near], width) for each in (shape, scene))
    own_band, clutter_band = (each - ndimage.gaussian_filter(each, 1.7 * width) for each in (own, clutter))
    # Only a blob is brighter than both of its sides in every direction.
    lag = round(2.5 * width + 1)
    sides = np.pad(clutter, lag, "edge")
    ahead, behind = (
        [np.roll(sides, sign * lag * np.array(way), (0, 1))[lag:-lag, lag:-lag] for way in _WAYS] for sign in (1, -1)
    )
    blobs = clutter - np.add(ahead, behind).max(axis=0) / 2
    deviation = 1.48 * np.median(np.abs(clutter_band))
    faintest = max(max(6.5 * deviation, 0.3 * clutter_band.max()) / own_band.max(), 1.3 * blobs.max() / own.max())
    return max(faintest, least) * (
        margin or c.pick((c.log_uniform(1, 2), c.log_uniform(1.2, 4), c.log_uniform(1.5, 14)))
    )


def example(frame: Frame) -> dict[str, np.ndarray]:
    """The network's inputs, and the targets and weights of its outputs."""
    valid, cells = frame.valid, (SIDE // CELL,) * 2
    values = ((frame.values - np.median(frame.values)) * valid).astype(np.float32)
    y, x = (np.indices(cells, np.float32) + 0.5) * CELL
    positive, negative = np.zeros(cells), in_cells(valid).any(axis=0).astype(float)
    mask, weight = np.zeros(valid.shape), np.full(valid.shape, 0.02)
    for target in frame.targets:
        rows, columns = np.nonzero(target & valid)
        mask[target] = 1
        if len(rows) < 0.6 * target.sum():
            negative[ndimage.maximum_filter(in_cells(target).any(axis=0), 3)] = 0
            continue
        offsets = np.array([y - rows.mean() - 0.5, x - columns.mean() - 0.5])
        precision = np.linalg.inv(np.cov([rows, columns], bias=True) / 3 + 3 * np.eye(2))
        squared = np.einsum("iyx,ij,jyx->yx", offsets, precision, offsets)
        core = squared <= max(0.3, squared.min())
        positive[core] = 1 / core.sum()
        # Only the peak is used, so the cells around it must not outweigh it.
        negative *= (1 - np.exp(-squared / 2)) ** 4 * ~core * np.where(squared < 7, 0.4, 1)
        weight[ndimage.maximum_filter(target, 7)] = 1 / max(len(rows), 6)
    return {
        "planes": contrast_planes(np.pad(values, MARGIN), np.pad(valid, MARGIN), Window(0, 0, SIDE, SIDE), frame.floor),
        "valid": valid[None],
        "centre": np.array([positive, negative]) / math.sqrt(max(len(frame.targets) / 4, 1)),
        "mask": in_cells(mask),
        "mask_weight": in_cells(weight * valid),
    }
