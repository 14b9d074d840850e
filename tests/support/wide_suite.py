"""Classification cases beyond the suite: both ways round, few and many areas, mixed and unbalanced classes, radar."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, ogr
from scipy import ndimage

from .files import DATA, read_raster, write_features, write_raster
from .suite import SCENES, suite_cases

# Classes that look unlike, given one name.
MIXES = {
    "amazon_tm_1988": {"water": "cleared"},
    "raleigh_etm_2000": {"water": "developed", "sediment": "forest"},
    "chiapas_etm": {"barren": "forest"},
    "amazon_s2": {"water": "village"},
}


@dataclass(frozen=True)
class Trial:
    kind: str
    name: str
    image: str
    training: str  # features with the field "class", or a raster
    test: str


def tuning_trials(folder, seed=0):
    """The cases that were used for tuning the Automatic method."""
    for swapped in (False, True):
        for case in suite_cases(folder, seed, swapped):
            kind = "Suite, swapped" if swapped else "Suite"
            yield Trial(kind, f"{case.scene}, σ {case.sigma}", case.image, case.training, case.test)
    yield from _other_splits(folder, seed)
    yield from _hyperspectral(folder, seed)
    yield from _radar(folder, seed)
    yield from _dense_truth(folder, seed)
    yield from _textures(folder, seed)


def landcover_trials():
    """Six real scenes with no added noise. Each half of the labels trains, and the other half tests."""
    for scene in sorted(path.parent for path in (DATA / "landcover").glob("*/image.tif")):
        for training, test in ("12", "21"):
            files = "image.tif", f"half_{training}.tif", f"half_{test}.tif"
            yield Trial(scene.name, f"half {training} trains", *(str(scene / name) for name in files))


def held_aside_trials(folder, seed=0):
    """Two scenes that were first run once the design was fixed."""
    generator = np.random.default_rng(seed)
    scene = DATA / "optical/chiapas_etm"
    source = gdal.Open(str(scene / "image_2002.tif"))
    clear = np.where(read_raster(scene / "fmask_2002.tif") == 0, source.ReadAsArray()[:6], -9999)
    areas, crs = _areas(scene / "training.gpkg", "class")
    for sigma in (0, 300):
        values = np.where(clear == -9999, clear, np.rint(clear + generator.normal(0, sigma, clear.shape)))
        image = _write_like(folder / f"dry-{seed}-{sigma}.tif", values.astype(np.int16), -9999, source)
        for half in (0, 1):
            split = _split(folder / f"dry-{seed}-{sigma}-{half}", areas, crs, lambda n, half=half: n % 2 == half)
            yield Trial("Chiapas in the dry season", f"σ {sigma}, half {half + 1}", image, *split)
    picture, truth = (read_raster(DATA / "texture/polsf_airsar" / name) for name in ("pauli.png", "labels.png"))
    image = _plain(folder / "polsf.tif", picture)
    for count in (3, 20):
        split = _squares(folder / f"polsf-{seed}-{count}", truth, count, 15, generator)
        yield Trial("San Francisco, radar", f"{count} squares a class", image, *split)


def _other_splits(folder, seed):
    generator = np.random.default_rng([seed, 1])
    for scene, field, _, sigmas, factor in SCENES:
        source = gdal.Open(str(DATA / "optical" / scene / "image.tif"))
        clean = source.ReadAsArray()[: 5 if "raleigh" in scene else None].astype(np.float32) * factor
        clean[:, (clean == 0).any(axis=0)] = np.nan
        areas, crs = _areas(DATA / "optical" / scene / "training.gpkg", field)
        areas = [area for area in areas if area[1] != "agriculture"]
        mixed = [(wkt, MIXES[scene].get(name, name)) for wkt, name in areas]
        for sigma in (0, 2 * sigmas[-1]):
            stem = folder / f"all-{scene}-{seed}-{sigma}"
            noisy = clean + generator.normal(0, sigma, clean.shape).astype(np.float32)
            image, name = _write_like(f"{stem}.tif", noisy, np.nan, source), f"{scene}, σ {sigma}"
            yield Trial("Two areas a class", name, image, *_split(f"{stem}-few", areas, crs, lambda n: n in (0, 2)))
            yield Trial("Three areas in four", name, image, *_split(f"{stem}-many", areas, crs, lambda n: n % 4 != 1))
            yield Trial("Mixed classes", name, image, *_split(f"{stem}-mixed", mixed, crs, lambda n: n % 2 == 0))


def _hyperspectral(folder, seed):
    scene, generator = DATA / "optical/indian_pines_aviris", np.random.default_rng([seed, 2])
    image, first, second = (str(scene / f"{name}.tif") for name in ("image", "training", "test"))
    cube, truth = read_raster(image), read_raster(scene / "reference.tif")
    noisy = _plain(folder / f"pines-{seed}.tif", (cube + generator.normal(0, 300, cube.shape)).astype(np.float32))
    yield Trial("Indian Pines", "as given", image, first, second)
    yield Trial("Indian Pines", "swapped", image, second, first)
    yield Trial("Indian Pines", "σ 300", noisy, first, second)
    merged = [
        _plain(folder / f"pines-mixed-{n}.tif", np.where(codes > 0, codes % 4 + 1, 0).astype(np.uint8), 0)
        for n, codes in enumerate(map(read_raster, (first, second)))
    ]
    yield Trial("Mixed classes", "Indian Pines in four classes", image, *merged)
    yield Trial(
        "Points", "Indian Pines, 10 a class", image, *_squares(folder / f"pines-{seed}", truth, 10, 1, generator)
    )


def _radar(folder, seed):
    scene, generator = DATA / "sar/flevoland_polsar", np.random.default_rng([seed, 3])
    image, first, second = (str(scene / f"{name}.tif") for name in ("image", "half_1", "half_2"))
    powers = read_raster(image)[:3]
    speckled = _plain(folder / f"power-{seed}.tif", (powers * generator.gamma(1, 1, powers.shape)).astype(np.float32))
    yield Trial("Flevoland", "half 1 trains", image, first, second)
    yield Trial("Flevoland", "half 2 trains", image, second, first)
    yield Trial("Flevoland", "three powers with more speckle", speckled, second, first)


def _dense_truth(folder, seed):
    """Every pixel is tested, so that borders and thin features count."""
    generator = np.random.default_rng([seed, 4])
    values, truth = (read_raster(DATA / "simulated" / name) for name in ("roads.tif", "roads_truth.tif"))
    sample = _plain(folder / f"roads-{seed}-a.tif", np.where(generator.random(truth.shape) < 0.03, truth, 0), 0)
    fields = np.where(truth == 5, 0, truth)
    inner = read_raster(_squares(folder / f"roads-{seed}", fields, 3, 9, generator)[0])
    inner[(truth == 5) & (generator.random(truth.shape) < 0.02)] = 5
    inner, everything = _plain(folder / f"roads-{seed}-b.tif", inner, 0), _plain(folder / "roads-truth.tif", truth, 0)
    for sigma in (0, 20):
        noisy = (values + generator.normal(0, sigma, values.shape)).astype(np.float32)
        image = _plain(folder / f"roads-{seed}-{sigma}.tif", noisy)
        yield Trial("Fields and roads", f"σ {sigma}, scattered pixels", image, sample, everything)
        yield Trial("Fields and roads", f"σ {sigma}, squares inside fields", image, inner, everything)
    scene = DATA / "optical/raleigh_etm_2000"
    values, truth = read_raster(scene / "image.tif")[:5], read_raster(scene / "reference_1996.tif")
    truth = np.where((values > 0).all(axis=0), truth, 0)
    image, everything = _plain(folder / "raleigh.tif", values, 0), _plain(folder / "raleigh-truth.tif", truth, 0)
    sample = _plain(folder / f"raleigh-{seed}-a.tif", np.where(generator.random(truth.shape) < 0.005, truth, 0), 0)
    yield Trial("Points", "Raleigh, unbalanced", image, sample, everything)
    yield Trial("Points", "Raleigh, 30 a class", image, *_squares(folder / f"raleigh-{seed}", truth, 30, 1, generator))


def _textures(folder, seed):
    """Classes that differ little in brightness, as roofs, orchards and rubble do in fine imagery."""
    generator, names = np.random.default_rng([seed, 5]), ("brick", "grass", "gravel")
    pictures = np.array([read_raster(DATA / f"texture/skimage_cc0/{name}.png")[:384, :384] for name in names], float)
    truth = (np.indices((4, 4)).sum(axis=0) % 3 + 1).repeat(96, 0).repeat(96, 1).astype(np.uint8)
    means = np.array([100, 104, 96])[:, None, None] - pictures.mean(axis=(1, 2), keepdims=True)
    mosaic = _plain(folder / "mosaic.tif", np.take_along_axis(pictures + means, truth[None] - 1, 0).astype(np.float32))
    yield Trial("Textures", "three photographs", mosaic, *_squares(folder / f"mosaic-{seed}", truth, 6, 21, generator))


def _plain(path, values, nodata=None):
    return write_raster(path, values, nodata, None, None)


def _write_like(path, values, nodata, source):
    return write_raster(path, values, nodata, source.GetGeoTransform(), source.GetProjection())


def _areas(path, field):
    store = ogr.Open(str(path))
    layer = store.GetLayer()
    return [(f.GetGeometryRef().ExportToWkt(), f[field]) for f in layer], layer.GetSpatialRef().ExportToWkt()


def _split(stem, areas, crs, trains):
    """`trains` takes an area's number within its class."""
    seen, halves = Counter(), ([], [])
    for area in areas:
        halves[not trains(seen[area[1]])].append(area)
        seen[area[1]] += 1
    return [write_features(f"{stem}-{n}.gpkg", half, crs) for n, half in enumerate(halves)]


def _squares(stem, truth, count, side, generator):
    """Rasters of `count` squares inside each class, and of all the other labelled pixels."""
    chosen = np.zeros(truth.shape, bool)
    for code in np.unique(truth[truth > 0]):
        inside = np.flatnonzero(ndimage.minimum_filter(truth == code, side, mode="constant"))
        chosen.flat[generator.choice(inside, min(count, len(inside)), replace=False)] = True
    chosen = ndimage.maximum_filter(chosen, side)
    return [_plain(f"{stem}-{n}.tif", np.where(part, truth, 0), 0) for n, part in enumerate((chosen, ~chosen))]
