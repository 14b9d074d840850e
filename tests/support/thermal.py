"""Thermal frames drawn with NumPy alone, and the measures of thermal detection on real ones."""

import numpy as np
from scipy import ndimage

from .clutter import EIGHT_WAY, smooth_noise
from .files import DATA, read_features, read_raster, write_raster
from .toolbox import run

SETS = "sirst", "sirst_v2", "nudt"


def blobs(shape, places, width=1.3):
    """Gaussians with a peak of 1, at each (row, column) from the image's corner."""
    y, x = np.indices(shape) + 0.5
    return sum(np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2)) for row, column in places)


def sky(shape, seed=0):
    """Soft cloud and white noise, in grey levels."""
    return 100 + 8 * smooth_noise(shape, 14, seed) + 1.5 * np.random.default_rng(seed + 100).standard_normal(shape)


def empty_frames(side, seed=0):
    """Float32 kelvins of each kind of background with nothing in it."""
    shape, generator = (side, side), np.random.default_rng(seed)
    white = generator.standard_normal(shape)
    waves = ndimage.gaussian_filter(generator.standard_normal(shape), (1, 4))
    kinds = {
        "white": white,
        "correlated": smooth_noise(shape, 1.5, seed + 1),
        "sky": 0.3 * white + 2 * smooth_noise(shape, 5, seed + 2) + 8 * smooth_noise(shape, 25, seed + 3),
        "sea": 0.3 * white + waves / waves.std(),
    }
    return {name: (285 + 0.1 * values).astype(np.float32) for name, values in kinds.items()}


def detect(source, folder, **options):
    """Run on a file or an array. The features are in `.objects`."""
    path = write_raster(folder / "frame.tif", source) if isinstance(source, np.ndarray) else source
    result = run("detectthermal", INPUT=path, OUTPUT=folder / "objects.gpkg", **options)
    result.objects = read_features(result["OUTPUT"])
    return result


def masks_of(name):
    return sorted((DATA / "thermal" / name).glob("*_mask.png"))


def counts(mask_path, folder):
    """Targets found, objects and targets. An object finds one target, within 3 pixels of whose mask its centre lies."""
    truth = read_raster(mask_path)
    labels, targets = ndimage.label((truth if truth.ndim == 2 else truth[0]) > 0, EIGHT_WAY)
    left = [np.argwhere(labels == label) + 0.5 for label in range(1, targets + 1)]
    objects = detect(str(mask_path).replace("_mask", ""), folder).objects
    for item in objects:
        near = [n for n, pixels in enumerate(left) if np.hypot(*(pixels - (item["row"], item["column"])).T).min() <= 3]
        left = [pixels for n, pixels in enumerate(left) if n not in near[:1]]
    return np.array([targets - len(left), len(objects), targets])
