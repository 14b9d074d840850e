"""Pairs of dates with a change that was drawn here, and the scores on the real pairs."""

import numpy as np
from osgeo import gdal
from scipy import ndimage

from .files import DATA, read_raster, write_raster
from .toolbox import run

OPTICAL, RADAR = 1, 2
PAIRS = dict.fromkeys(("taizhou", "alaska", "madeirinha"), OPTICAL)
PAIRS |= dict.fromkeys(("ottawa", "bern", "yellow_river_b", "yellow_river_a"), RADAR)
BANDS = "blue", "green", "red", "nir"
FOREST, GRASS, SOIL, WATER = range(4)
SPECTRA = np.array([(30, 45, 28, 190), (45, 75, 60, 230), (85, 105, 130, 160), (45, 40, 25, 12)], float)
DECIBELS = np.array([-7, -10, -13, -22])


def ground(shape=(240, 240), seed=0):
    """Patches of the four covers, and a texture of unit variance."""
    generator = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(generator.normal(size=(4, *shape)), (0, 12, 12))
    texture = ndimage.gaussian_filter(generator.normal(size=shape), 1.5)
    return (fields + fields.std() * np.array([1, 0, 0, -0.3])[:, None, None]).argmax(axis=0), texture / texture.std()


def blobs(covers, share, among, seed=1):
    """That share of all the pixels, in patches within the covers `among`."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=covers.shape), 9)
    field[~np.isin(covers, among)] = -1
    return field > np.quantile(field, 1 - share)


def optical(covers, texture, sigma=3, seed=0):
    values = np.moveaxis(SPECTRA[covers], -1, 0) * (1 + 0.08 * texture * (covers != WATER))
    return (values + np.random.default_rng(seed).normal(0, sigma, values.shape)).astype(np.float32)


def speckled(power, looks, seed):
    return (power * np.random.default_rng(seed).gamma(looks, 1 / looks, power.shape)).astype(np.float32)


def backscatter(covers, texture):
    return 10 ** ((DECIBELS[covers] + texture * (covers != WATER)) / 10)


def named(path, values, names=BANDS, **options):
    dataset = gdal.Open(write_raster(path, values, **options), gdal.GA_Update)
    for number, name in enumerate(names, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    return str(path)


def detect(folder, before, after, **options):
    """`before` and `after` are arrays or paths."""
    for name, date in (("BEFORE", before), ("AFTER", after)):
        options[name] = write_raster(folder / f"{name.lower()}.tif", date) if isinstance(date, np.ndarray) else date
    made = run("detectchange", **{"OUTPUT": folder / "change.tif", **options})
    made.map = read_raster(made["OUTPUT"])
    made.changed = (made.map == 1) | (made.map == 2)
    return made


def kappa(found, truth):
    chance = found.mean() * truth.mean() + (1 - found.mean()) * (1 - truth.mean())
    return ((found == truth).mean() - chance) / (1 - chance)


def real_pair(name, folder):
    """The run, with its `kappa`."""
    before, after, truth = (DATA / "change" / name / f"{part}.tif" for part in ("before", "after", "truth"))
    made, truth = detect(folder, before, after), read_raster(truth)
    made.kappa = kappa(made.changed[truth < 2], truth[truth < 2] == 1)
    return made
