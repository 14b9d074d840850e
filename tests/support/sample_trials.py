"""Maps of known error, and how often a labelled sample's intervals hold the true areas."""

from dataclasses import replace

import numpy as np

from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Features, Source
from noisewise.core.methods.accuracy.assessment import assess_accuracy
from noisewise.core.methods.accuracy.sample_options import SampleOptions
from noisewise.core.methods.accuracy.sample_workflow import sample_points

from .files import TRANSFORM, write_raster

# The share of the map that has each class (rows) over each true class (columns).
MAPS = {
    "Four classes, 85% right": [[40, 3, 1.5, 0.5], [3, 25, 1.5, 0.5], [2, 1.5, 14, 0.5], [0.5, 0.5, 0.5, 6]],
    "Three classes, 70% right": [[35, 9, 6], [6, 21, 3], [3, 3, 14]],
    # The example of Olofsson et al. (2014), in which a few omissions in a large class hold much of a small one.
    "Two rare classes, 95% right": [
        [1.76, 0, 0.13, 0.11],
        [0, 1.1, 0.16, 0.24],
        [0.19, 0, 29.67, 2.13],
        [0.4, 0.2, 1.79, 62.12],
    ],
    "A class of 1%, a third of it missed": [[69, 1.8, 0.25], [2, 26.1, 0.08], [0.05, 0.05, 0.67]],
}


def map_and_truth(shares, side=150):
    shares = np.array(shares, float)
    cells = np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(side**2) + 0.5) / side**2)
    return (plane.reshape(side, side).astype(np.uint8) + 1 for plane in np.divmod(cells, len(shares)))


def coverage(folder, shares, samples=200, assess=None):
    """For each class, the share of the samples whose 95% interval holds its area."""
    mapped, truth = map_and_truth(shares)
    source, held = Source(write_raster(folder / "map.tif", mapped, crs=None)), []
    for seed in range(samples):
        points = sample_points(source, replace(SampleOptions(), seed=seed), Progress()).points
        x, y = np.array([np.frombuffer(wkb[5:]) for wkb in points.geometries]).T
        at = ((y - TRANSFORM[3]) / TRANSFORM[5]).astype(int), ((x - TRANSFORM[0]) / TRANSFORM[1]).astype(int)
        if assess:
            areas = assess(mapped, mapped[at], truth[at])
        else:
            reference = Features(tuple(points.geometries), tuple(truth[at].tolist()))
            areas = assess_accuracy(source, reference, Progress()).adjusted.areas
        true = np.bincount(truth.ravel())[1:]
        held.append((areas.low <= true) & (true <= areas.high))
    return np.mean(held, axis=0)
