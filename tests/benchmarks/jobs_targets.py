"""Target detection and background removal, beside SciPy working in memory."""

import numpy as np
from scipy import ndimage

from support.files import read_raster
from support.toolbox import run

from .harness import Job, Peer, ourselves, time_call
from .scenes import Scenes

RING_OF_56 = {"GUARD": 5, "WINDOW": 9}
WIDE = {"GUARD": 41, "WINDOW": 61}
_MEDIAN_CROP = 1500


def on_radar(*extra_outputs, **options):
    def parameters(scenes):
        extras = {f"OUTPUT_{name}": scenes.output(f"{name.lower()}.{kind}") for name, kind in extra_outputs}
        return {"INPUT": scenes.radar(), "OUTPUT": scenes.output(), **extras, **options}

    return parameters


def objects_in(image):
    return lambda scenes: {"INPUT": image(scenes), "OUTPUT": scenes.output("found.gpkg")}


def coast(scenes):
    return scenes.made("coast.tif", lambda path: run("simulatescene", SCENE=5, SIZE=scenes.size, OUTPUT=path))


def thermal_sea(scenes):
    return scenes.made("thermal.tif", lambda path: run("simulatescene", SCENE=6, SIZE=scenes.size, OUTPUT=path))


def scipy_mean(scenes):
    image = read_raster(scenes.radar())
    return time_call(
        lambda: image >= 10 / 56 * (81 * ndimage.uniform_filter(image, 9) - 25 * ndimage.uniform_filter(image, 5)), 2
    )


def scipy_median(scenes):
    image, ring = read_raster(scenes.radar())[:_MEDIAN_CROP, :_MEDIAN_CROP].copy(), np.ones((9, 9), bool)
    ring[2:-2, 2:-2] = False
    seconds = time_call(lambda: image >= 15.5 * ndimage.median_filter(image, footprint=ring))
    return seconds * scenes.size**2 / image.size


def default_cfar(image):
    def parameters(scenes):
        outputs = {"OUTPUT": scenes.output(), "OUTPUT_OBJECTS": scenes.output("objects.gpkg")}
        return {"INPUT": image(scenes), **outputs}

    return ourselves("detecttargets", "detecttargets", parameters)


MEAN, MEDIAN = Peer("SciPy uniform_filter, in memory", scipy_mean), Peer("SciPy median_filter, in memory", scipy_median)
SCORE, OBJECTS = ("SCORE", "tif"), ("OBJECTS", "gpkg")

JOBS = [
    Job("CFAR mean, 56 cells", "detecttargets", on_radar(**RING_OF_56), MEAN, 1.5, is_close=True),
    Job("CFAR mean, with objects (default)", "detecttargets", on_radar(OBJECTS)),
    Job("Ships in fields of speckle", "detectships", objects_in(Scenes.radar), default_cfar(Scenes.radar)),
    Job("Ships off a coast", "detectships", objects_in(coast), default_cfar(coast)),
    Job("Ships in a whole scene", "detectships", objects_in(Scenes.whole_scene), scales=False, most_mib=1024),
    Job("Thermal objects", "detectthermal", objects_in(thermal_sea), default_cfar(thermal_sea), 1 / 6),
    Job("CFAR mean, window 61", "detecttargets", on_radar(**WIDE)),
    Job("CFAR maximum, 56 cells", "detecttargets", on_radar(METHOD=2, **RING_OF_56)),
    Job("CFAR maximum, window 61", "detecttargets", on_radar(METHOD=2, **WIDE)),
    Job("CFAR median, 56 cells", "detecttargets", on_radar(METHOD=1, **RING_OF_56), MEDIAN, 10),
    Job("CFAR median, 56 cells, with score", "detecttargets", on_radar(SCORE, METHOD=1, **RING_OF_56), MEDIAN, 10),
    Job("CFAR median, window 61", "detecttargets", on_radar(METHOD=1, **WIDE)),
    Job("CFAR greatest of quadrants", "detecttargets", on_radar(METHOD=4)),
    Job("CFAR censored mean", "detecttargets", on_radar(METHOD=5)),
    Job("CFAR Gaussian, 3 × 3 target", "detecttargets", on_radar(CLUTTER=4, TARGET=3)),
    Job("Background by the mean (default)", "removebackground", on_radar()),
    Job("Background by the median, window 61", "removebackground", on_radar(METHOD=1, **WIDE)),
]
