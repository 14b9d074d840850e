"""How close the speckle filters come to a known clean image, alone and over several dates."""

import tempfile
from pathlib import Path

import numpy as np

from support.files import DATA, read_raster, write_raster
from support.radar import blobs, psnr, speckle, voronoi
from support.toolbox import run

from .quality_radar import table

NAMES = ("Lee", "Kuan", "Frost", "Gamma-MAP")
WINDOWS = (3, 5, 7, 9, 11, 15, 21, 31)
SPECKLES = [(looks, blur) for looks in (1, 4, 16) for blur in (0, 0.75)]


def filtered(folder, amplitude, **options):
    source = write_raster(folder / "in.tif", amplitude.astype(np.float32))
    return read_raster(run("despeckle", INPUT=source, SCALE=1, OUTPUT=folder / "out.tif", **options)["OUTPUT"])


def noisy(clean, looks, blur, seed):
    return clean * np.sqrt(speckle(clean.shape, looks, blur, 100 + seed))


def pairs(kind):
    return [read_raster(DATA / f"sar/speckled_pairs/{kind}_{n}.tif") for n in (0, 1)]


def clean_scenes():
    """The filter's constants were chosen on the first, and on the plugin's own simulated parcels."""
    scenes = {"Clean pairs": pairs("clean")} if DATA.is_dir() else {}
    scenes["Drawn shapes, held out"] = [voronoi(256, 30)[0], blobs(256, 1.4)]
    if DATA.is_dir():
        paths = ("amazon_s2/image.tif", "amazon_tm_1988/image.tif")
        scenes["Optical bands, held out"] = [read_raster(DATA / "optical" / p)[3, :256, :256] * 1.0 for p in paths]
    return scenes


def compared(folder, cleans, images):
    def score(**options):
        return np.mean([psnr(c, filtered(folder, image, **options)) for c, image in zip(cleans, images, strict=True)])

    best, method, side = max((score(METHOD=m, WINDOW=side), m, side) for m in range(4) for side in WINDOWS)
    return [
        f"{score(METHOD=0):.2f}",
        f"{score(METHOD=5):.2f}",
        f"{best:.2f} ({NAMES[method]} {side})",
        f"{score(METHOD=4):.2f}",
    ]


def describe(looks, blur):
    return f"{looks}, {'correlated' if blur else 'white'}"


def single(folder):
    rows = (
        [["`speckled_pairs`", "1, white", *compared(folder, pairs("clean"), pairs("noisy"))]] if DATA.is_dir() else []
    )
    for name, cleans in clean_scenes().items():
        for looks, blur in SPECKLES:
            images = [noisy(clean, looks, blur, seed) for seed, clean in enumerate(cleans)]
            rows.append([name, describe(looks, blur), *compared(folder, cleans, images)])
    table("PSNR in dB", ["Scenes", "Looks", "Lee 5", "Refined Lee", "Best of methods 0 to 3", "Adaptive"], rows)


def joint(folder):
    def gain(clean, count, looks, blur, changes):
        truth = [clean * (blobs(256, 1.2, n)[: len(clean), : clean.shape[1]] if changes else 1) for n in range(count)]
        stack = np.array([noisy(each, looks, blur, seed) for seed, each in enumerate(truth)])
        both = (filtered(folder, stack, METHOD=4, BANDS=list(range(1, count + 1)), JOINT=j) for j in (True, False))
        return np.mean([psnr(t, a) - psnr(t, b) for t, a, b in zip(truth, *both, strict=True)])

    cases = {
        "5 dates, white": (5, 1, 0, False),
        "5 dates, correlated": (5, 1, 0.75, False),
        "2 bands of 4 looks": (2, 4, 0.75, False),
        "5 dates, all changing": (5, 1, 0, True),
        "2 bands, all changing": (2, 4, 0.75, True),
    }
    rows = [
        [name, *(f"{np.mean([gain(clean, *case) for clean in cleans]):+.1f}" for case in cases.values())]
        for name, cleans in clean_scenes().items()
    ]
    table("Gain of JOINT in dB", ["Scenes", *cases], rows)


def points(folder):
    rows, heights = [], (10, 13, 16, 20, 40)
    for looks, blur in SPECKLES[:4]:
        amplitude = noisy(np.ones((400, 400)), looks, blur, 0)
        amplitude[40::80, 20::40] = 10 ** (np.array(heights)[:, None] / 20)
        for name, method in (("Adaptive", 4), ("Refined Lee", 5)):
            errors = 20 * np.log10(filtered(folder, amplitude, METHOD=method) / amplitude)[40::80, 20::40]
            rows.append([name, describe(looks, blur), *(f"{error:.1f}" for error in np.abs(errors).max(axis=1))])
    table("Largest error in the peak of ten points, in dB", ["Filter", "Looks", *(f"+{h} dB" for h in heights)], rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for part in (single, joint, points):
            part(Path(folder))
