"""Ships drawn as scatterers and focused as a radar would, and the measures of ship detection on real scenes."""

import csv
from collections import defaultdict

import numpy as np
from scipy import fft

from .clutter import ships_of
from .files import DATA, read_features, read_raster, write_raster
from .toolbox import run

SSDD, NORTH_SEA = DATA / "sar" / "ssdd_ships", DATA / "sar" / "s1_grd_ships_northsea"
# Model-labelled: the pictures that show any land, islet or pier.
_WITH_LAND = """6 12 16 22 26 32 36 102 106 212 216 222 226 232 236 242 252 256 262 332 342 352 356 392 456 496 642 726
732 736 742 746 752 756 762 1012 1016 1022 1032 1036 1042 1056 1062 1072 1082 1086 1092 1146"""
WITH_LAND = {f"{int(number):06d}" for number in _WITH_LAND.split()}


def hull(shape, row, column, length, width, bearing):
    """Which pixels lie in a rectangle whose bearing is clockwise from the top."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    y, x, angle = y + 0.5 - row, x + 0.5 - column, np.radians(bearing)
    along, across = x * np.sin(angle) - y * np.cos(angle), x * np.cos(angle) + y * np.sin(angle)
    return (np.abs(along) <= length / 2) & (np.abs(across) <= width / 2)


def focused(power, points=(), looks=1, resolution=1.6, seed=0):
    """Intensity from a map of mean power, through an unweighted band whose first sidelobe is 13 dB down.

    `points` are (row, column, decibels) of steady scatterers. One look is returned as complex values.
    """
    generator = np.random.default_rng(seed)
    band = np.outer(*(np.abs(fft.fftfreq(side)) < 0.5 / resolution for side in power.shape))

    def look():
        field = np.sqrt(power / 2 / band.mean()) * generator.standard_normal((*power.shape, 2)).view(complex)[..., 0]
        for row, column, decibels in points:
            field[int(row), int(column)] += 10 ** (decibels / 20) / band.mean()
        return fft.ifft2(fft.fft2(field.astype(np.complex64)) * band)

    return look() if looks == 1 else sum(np.abs(look()) ** 2 for _ in range(looks)) / np.float32(looks)


def fleet(shape, ships, decibels=22, sea=1.0):
    """The power of a sea with ships, each (row, column, length, width, bearing)."""
    power = np.ones(shape) * sea
    for ship in ships:
        power[hull(shape, *ship)] *= 10 ** (decibels / 10)
    return power


def land_power(shape, seed=0):
    """Fields from 5 to 15 dB above a sea of 1, with buildings."""
    generator = np.random.default_rng(seed)
    fields = generator.uniform(5, 15, (shape[0] // 23 + 1, shape[1] // 19 + 1)).repeat(23, 0).repeat(19, 1)
    return 10 ** (fields[: shape[0], : shape[1]] / 10) * np.where(generator.random(shape) < 0.002, 300, 1)


def anchorage(seed=0):
    """Four looks of 100 ships at anchor beside a town, every tenth touching the one before it, and the ships."""
    generator, shape, ships = np.random.default_rng(seed), (600, 800), []
    power, taken = np.ones(shape), np.zeros(shape, bool)
    power[:, :230] = land_power((600, 230), seed) * np.where(generator.random((600, 230)) < 0.03, 60, 1)
    while len(ships) < 100:
        length, bearing = generator.uniform(8, 32), generator.normal(50, 12)
        ship, gap = (generator.uniform(40, 560), generator.uniform(255, 620), length, max(length / 6, 2.5), bearing), 6
        if len(ships) % 10 == 9:
            row, column, length, width, bearing = ships[-1]
            sine, cosine, ahead = (
                np.sin(np.radians(bearing)),
                np.cos(np.radians(bearing)),
                generator.uniform(-0.4, 0.4) * length,
            )
            side = width * generator.choice([-1.01, 1.01])
            ship, gap = (
                (row + side * sine - ahead * cosine, column + side * cosine + ahead * sine, length, width, bearing),
                0,
            )
        if not (taken & hull(shape, *ship[:2], ship[2] + gap, ship[3] + gap, ship[4])).any():
            taken |= hull(shape, *ship)
            power[hull(shape, *ship)] = 10 ** generator.uniform(1.6, 2.8)
            ships.append(ship)
    return focused(power, looks=4, seed=seed), ships


def anchorage_counts(seed, folder):
    """Ships found, objects and ships. An object finds the nearest ship left whose hull, grown by 2 pixels, holds it."""
    image, left = anchorage(seed)
    objects = detect(image, folder).ships
    for item in objects:
        at = int(item["row"]), int(item["column"])
        holding = [s for s in left if hull((1, 1), s[0] - at[0], s[1] - at[1], s[2] + 4, s[3] + 4, s[4])[0, 0]]
        if holding:
            left.remove(min(holding, key=lambda s: np.hypot(s[0] - item["row"], s[1] - item["column"])))
    return np.array([100 - len(left), len(objects), 100])


def detect(source, folder, **options):
    """Run on a file or an array. The features are in `.ships`."""
    path = write_raster(folder / "radar.tif", source) if isinstance(source, np.ndarray) else source
    result = run("detectships", INPUT=path, OUTPUT=folder / "ships.gpkg", **options)
    result.ships = read_features(result["OUTPUT"])
    return result


def near(ships, row, column, distance):
    return [ship for ship in ships if np.hypot(ship["row"] - row, ship["column"] - column) <= distance]


def turn_between(first, second):
    return abs((first - second + 90) % 180 - 90)


def ssdd_boxes():
    boxes = defaultdict(list)
    with (SSDD / "boxes.csv").open() as file:
        for name, *box in list(csv.reader(file))[1:]:
            boxes[name].append([float(side) for side in box])
    return dict(sorted(boxes.items()))


def ssdd_counts(name, boxes, folder):
    """Ships found, objects and ships. An object finds one ship, whose box grown by 2 pixels holds its centre."""
    ships, left = detect(SSDD / "images" / f"{name}.jpg", folder).ships, list(boxes)
    for ship in ships:
        holding = [b for b in left if b[0] - 2 <= ship["column"] <= b[2] + 2 and b[1] - 2 <= ship["row"] <= b[3] + 2]
        if holding:
            left.remove(holding[0])
    return np.array([len(boxes) - len(left), len(ships), len(boxes)])


def f1(counts):
    found, objects, ships = np.sum(counts, axis=0)
    return 2 * found / (objects + ships)


def with_boats(decibels=16, seed=0):
    """The North Sea's amplitude with boats of 2 × 4 pixels that fluctuate as its speckle does, and their centres."""
    generator, amplitude = np.random.default_rng(seed), read_raster(NORTH_SEA / "dn_gcps.tif").astype(float)
    sea, centres = np.median(amplitude) ** 2, []
    for row, column in np.ndindex(12, 12):
        row, column = (np.array([row, column]) * 80 + generator.integers(30, 70, 2)).tolist()
        if amplitude[max(row - 15, 0) : row + 15, max(column - 15, 0) : column + 15].max() ** 2 < 12 * sea:
            shape = generator.permutation([2, 4])
            power = sea * 10 ** (decibels / 10) * generator.gamma(5, 1 / 5, shape)
            amplitude[row : row + shape[0], column : column + shape[1]] = np.sqrt(power)
            centres.append((row + shape[0] / 2, column + shape[1] / 2))
    return np.rint(amplitude).astype(np.uint16), centres


def north_sea_counts(name, folder):
    """The large ships that have exactly one object, all large ships, and the other objects."""
    image = read_raster(NORTH_SEA / name)
    labels, _ = ships_of(image if image.dtype.kind == "u" else 10 ** (np.where(image < -999, -24, image) / 20))
    ships = detect(NORTH_SEA / name, folder).ships
    others, *counts = np.bincount([labels[int(s["row"]), int(s["column"])] for s in ships], minlength=labels.max() + 1)
    return counts.count(1), len(counts), others
