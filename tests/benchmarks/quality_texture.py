"""The texture paper's experiment, and accuracy on mosaics and on a real radar scene."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from support import textures
from support.files import DATA, read_raster, write_raster
from support.toolbox import run

SCENES = {"line": 200, "circle": 200, "polyline": 50, "template": 50}


def mosaic_accuracy(image, training, truth, folder, algorithm="segmenttexture", **options):
    """The share of labelled pixels outside the training areas that are right."""
    given = {
        "INPUT": write_raster(folder / "i.tif", image),
        "TRAINING_RASTER": write_raster(folder / "t.tif", training, 0),
    }
    mapped = read_raster(run(algorithm, **given, **options, OUTPUT=folder / "map.tif")["OUTPUT"])
    return (mapped == truth)[(truth > 0) & (training == 0)].mean()


def airsar():
    """San Francisco's Pauli picture, with a lattice of squares of 32 pixels, a sixteenth of it, for training."""
    image, truth = (read_raster(DATA / "texture/polsf_airsar" / name) for name in ("pauli.png", "labels.png"))
    rows, columns = np.indices(truth.shape)
    chosen = (rows // 32 % 4 == 1) & (columns // 32 % 4 == 1)
    training = truth * chosen
    return image, training, np.where(ndimage.binary_dilation(chosen, iterations=4), 0, truth)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("\n| Boundary | Scenes | Correct | Median distance | Baseline, correct |\n|---|--:|--:|--:|--:|")
        for shape, count in SCENES.items():
            scenes = (textures.hidden_boundary(shape, seed) for seed in range(count))
            errors = np.array([[textures.boundary_error(s, shape, folder, METHOD=m) for m in (0, 2)] for s in scenes])
            default, baseline = (errors <= 3).mean(axis=0)
            print(
                f"| {shape} | {count} | {default:.3f} | {np.median(errors[:, 0]):.1f} px | {baseline:.3f} |", flush=True
            )

        print("\n| Scene | Default | One Gaussian | Cross-correlation | `classify` |\n|---|--:|--:|--:|--:|")
        for title, scene in {
            "Three photographs, a disc on two halves": textures.three_photographs("disc"),
            "Three photographs, in strips": textures.three_photographs("strips"),
            "Sixteen textures": textures.sixteen_textures(),
            "`polsf_airsar`": airsar(),
        }.items():
            found = [mosaic_accuracy(*scene, folder, METHOD=method) for method in range(3)]
            found.append(mosaic_accuracy(*scene, folder, "classify"))
            print(f"| {title} | " + " | ".join(f"{value:.3f}" for value in found) + " |", flush=True)
