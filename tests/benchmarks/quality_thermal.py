"""The thermal detector on labelled frames, on faint targets, and on backgrounds that hold nothing."""

import tempfile
from pathlib import Path

import numpy as np

from support import thermal as t
from support.files import DATA
from support.ships import f1, near

from .quality_targets import table


def pictures(folder):
    def row(name):
        counts = np.array([t.counts(mask, folder) for mask in t.masks_of(name)])
        found, objects, targets = counts.sum(axis=0)
        scores = (f"{f1(part):.3f}" for part in (counts, counts[::2], counts[1::2]))
        return [f"`{name}`", *map(str, (len(counts), targets, found, objects - found)), *scores]

    header = ["Set", "Frames", "Targets", "Found", "False", "F1", "F1, used for tuning", "F1, held out"]
    table("Labelled thermal frames", header, map(row, t.SETS))


def faint(folder):
    places = [(40 + 80 * row + 0.1 * column, 40 + 80 * column + 0.1 * row) for row, column in np.ndindex(10, 10)]
    noise, ratios = t.empty_frames(800)["white"], (4, 6, 8, 12, 20)

    def share(width, ratio):
        objects = t.detect((noise + 0.1 * ratio * t.blobs(noise.shape, places, width)).astype("f4"), folder).objects
        return f"{np.mean([bool(near(objects, *place, 2)) for place in places]):.0%}"

    rows = ([f"{width}", *(share(width, ratio) for ratio in ratios)] for width in (0.7, 1.2, 2.5))
    table("Gaussian targets found in white noise, by peak over noise", ["σ, pixels", *map(str, ratios)], rows)


def empty(folder):
    frames = t.empty_frames(5000)
    eight_bit = {name: np.rint(128 + 40 * (frame - 285)).clip(0, 255).astype("u1") for name, frame in frames.items()}
    rows = (
        [title, *(str(t.detect(frame, folder)["COUNT"]) for frame in kinds.values())]
        for title, kinds in (("Radiometric", frames), ("8-bit", eight_bit))
    )
    table("Objects in 25 million pixels of background", ["", *frames], rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for part in (*[pictures] * DATA.is_dir(), faint, empty):
            part(Path(folder))
