"""Texture segmentation beside scikit-learn, and fitting boundaries."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from osgeo import gdal

from support import textures
from support.files import box, write_features

from .harness import Job, Peer, time_call
from .scenes import Scenes, mirrored

PEER_SIDE = 1000


def image(scenes):
    """The paper's two textures in alternate columns 512 pixels wide."""
    generator = np.random.default_rng(0)
    pair = np.hstack([textures.autoregressive(generator, *c, (512, 512)) for c in ((0.85, 0.3), (0.3, 0.85))])

    def rows_of(rows, generator):
        strip = pair[mirrored(rows, 512)][:, np.arange(scenes.size) % 1024].astype(np.float32)
        return (strip + 0.7 * generator.standard_normal(strip.shape, np.float32))[None]

    return scenes.raster("textures.tif", rows_of)


def segmenting(**options):
    def parameters(scenes):
        areas = [(box(100, 200, 100, 100), 1), (box(100, 700, 100, 100), 2)]
        training = scenes.made("textures.gpkg", lambda path: write_features(path, areas))
        return {
            "INPUT": image(scenes),
            "TRAINING": training,
            "CLASS_FIELD": "class",
            "OUTPUT": scenes.output(),
            **options,
        }

    return parameters


def quadratic_discriminant(scenes):
    """Predicting alone, on patches that are already in memory."""
    from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

    patches = sliding_window_view(gdal.Open(image(scenes)).ReadAsArray(0, 0, PEER_SIDE + 4, PEER_SIDE + 4), (5, 5))
    training = np.concatenate([patches[100:200, start : start + 100].reshape(-1, 25) for start in (200, 700)])
    model, patches = QuadraticDiscriminantAnalysis().fit(training, np.repeat([1, 2], 10_000)), patches.reshape(-1, 25)
    return time_call(lambda: model.predict(patches), 3) * (scenes.size / PEER_SIDE) ** 2


def fitting(shape, size=None):
    """A disc, a corner or a half plane, with a tenth of the labels wrong."""

    def parameters(scenes):
        scenes = Scenes(scenes.folder, size or scenes.size, scenes.striped)

        def rows_of(rows, generator):
            y, x = rows[:, None] / scenes.size - 0.47, np.arange(scenes.size) / scenes.size - 0.52
            inside = (y > 0.4 * x, np.hypot(x, y) < 0.3, y > 0.5 * np.abs(x), np.hypot(x, y) < 70 / scenes.size)[shape]
            return (1 + (inside ^ (generator.random(inside.shape, np.float32) < 0.1))).astype(np.uint8)[None]

        template = {"TEMPLATE": scenes.made("template.gpkg", textures.template_layer)} if shape == 3 else {}
        given = {"INPUT": scenes.raster(f"shape{shape}.tif", rows_of), "SHAPE": shape, **template}
        return {**given, "OUTPUT": scenes.output("boundaries.gpkg")}

    return parameters


QDA = Peer("scikit-learn QuadraticDiscriminantAnalysis, in memory", quadratic_discriminant)
JOBS = [
    Job("Texture, the paper's rule", "segmenttexture", segmenting(METHOD=1, SMOOTHING=0), QDA, 10, is_close=True),
    Job("Texture, pooled mixture (default)", "segmenttexture", segmenting()),
    *(
        Job(f"Fit a {name}, 512 × 512", "fitboundaries", fitting(n, 512), scales=False)
        for n, name in enumerate(textures.SHAPES)
    ),
    *(Job(f"Fit a {name}", "fitboundaries", fitting(n)) for n, name in enumerate(textures.SHAPES)),
]
