"""A small drawn scene of three classes in vertical bands, for the classification tests."""

import numpy as np

from .files import box, write_features, write_raster

NAMES = ("crop", "forest", "water")
MEANS = np.array([[90, 120, 100], [60, 70, 130], [50, 40, 30]])
TRUTH = np.repeat([np.repeat([1, 2, 3], 30)], 60, axis=0).astype(np.uint8)
CORNERS = [(row, 30 * index + 10, index) for index in range(3) for row in (4, 24, 44)]


def pixels(sigma=6, seed=0):
    noise = np.random.default_rng(seed).normal(0, sigma, (3, *TRUTH.shape))
    return np.clip(np.rint(MEANS.T[:, TRUTH - 1] + noise), 1, 254).astype(np.uint8)


def areas(labels=NAMES):
    return [(box(row, column, 10, 10), labels[index]) for row, column, index in CORNERS]


def scene(folder, sigma=6, labels=NAMES, values=None):
    """The parameters of `classify` for the scene, written to `folder`."""
    return {
        "INPUT": write_raster(folder / "image.tif", pixels(sigma) if values is None else values),
        "TRAINING": write_features(folder / "training.gpkg", areas(labels)),
        "CLASS_FIELD": "class",
        "OUTPUT": str(folder / "map.tif"),
    }


def cube(sigma, seed=0):
    """The scene in twenty bands, each a mixture of the three, with noise of its own."""
    mixtures = np.random.default_rng(20).dirichlet(np.ones(3), 20) @ MEANS.T
    return np.rint(np.random.default_rng(seed).normal(10 * mixtures[:, TRUTH - 1], 10 * sigma)).astype(np.int16)
