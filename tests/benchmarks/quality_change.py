"""Change detection on the labelled pairs, and clustering on the labelled scenes."""

import tempfile
from pathlib import Path

import numpy as np

from support import change, clusters
from support.files import DATA

from .quality_targets import table


def pairs(folder):
    runs = {name: change.real_pair(name, folder) for name in change.PAIRS}
    rows = ([f"`{name}`", f"{made.changed.mean():.1%}", f"{made.kappa:.3f}"] for name, made in runs.items())
    table("Change", ["Pair", "Marked", "Kappa"], rows)


def scenes(folder):
    scores = {f"`{name}`": clusters.rand_indices(name, folder) for name in clusters.SCENES}
    scores["Mean"] = np.mean(list(scores.values()), axis=0)
    rows = ([name, *(f"{score:.3f}" for score in own)] for name, own in scores.items())
    table("Adjusted Rand index", ["Scene", "Number chosen", "True number", "k-means, true number"], rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for part in (pairs, scenes) * DATA.is_dir():
            part(Path(folder))
