"""Finding clusters in the Automatic classifier's features, and training that classifier to map them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.labels.legend import make_legend
from ...data.tiles.tile import Tile
from ...shared.supervised.model import Model
from ...shared.supervised.samples import Samples
from ..classify.automatic.examples import Examples
from ..classify.automatic.learners import Learner, fit_quantiser
from ..classify.automatic.pyramid import MIDDLE, FeatureSet, Pyramid, fit_pyramid
from ..classify.automatic.selection import Selection
from ..classify.automatic.training import AutomaticTrainer
from ..classify.options import TrainingOptions
from .mixture import find_clusters
from .options import ClusterOptions

_MOST_PIXELS, _MOST_VALUES, _FEWEST_PIXELS = 12_000, 6_000_000, 50
_PRIOR_EXPONENT = 0.5  # the shares in which the examples are drawn, so that the votes stand as they are
_NOISY = 0.1  # the noise's share of the variance, above which a wider scale is clustered


def train_on_clusters(
    tiles: Sequence[Tile], name: str, options: ClusterOptions, progress: Progress
) -> tuple[Model, Samples]:
    """Returns the model, and the clustered pixels on which it was trained."""
    pyramid = fit_pyramid(tiles, progress.part(0, 0.3))
    bands, channels = len(tiles[0].values), pyramid.transform.channels
    values, positions = _sample(tiles, pyramid, options.seed, progress.part(0.3, 0.45))
    if len(values) < _FEWEST_PIXELS or not np.ptp(values[:, :bands], axis=0).any():
        raise NoisewiseError(
            f"“{name}” is constant or has too few valid pixels, so it has no clusters. Check its bands."
        )
    is_noisy = pyramid.transform.noise_share > _NOISY
    smooth = values[:, bands + (MIDDLE + is_noisy) * channels :][:, :channels]
    clustering = find_clusters(smooth, options.classes, options.seed, progress.part(0.45, 0.75))
    if clustering.labels.max() == 0:
        raise NoisewiseError(f"“{name}” is so even that its pixels form one cluster. Check its bands.")
    counts = np.bincount(labels := clustering.labels)
    _log(name, len(counts), clustering.is_distinct, options, progress)

    legend = make_legend({code: f"cluster {code}" for code in range(1, len(counts) + 1)})
    samples = Samples(legend, values, labels, np.arange(len(values)), positions, counts.astype(float), False)
    quantiser = fit_quantiser(Examples.of(pyramid, values, labels, counts))
    wide, pixel = ({Learner(own, is_trees=False): 1.0} for own in (FeatureSet.MULTI_SCALE, FeatureSet.PIXEL))
    selection = Selection(wide, pixel, pooling_passes=int(is_noisy), prior_exponent=_PRIOR_EXPONENT, brier_scores={})
    trainer = AutomaticTrainer(pyramid, quantiser, selection, values[:, :bands], TrainingOptions(seed=options.seed))
    return trainer(samples, progress.part(0.75, 1), (samples, ())), samples


def _log(name: str, count: int, is_distinct: bool, options: ClusterOptions, progress: Progress) -> None:
    if not is_distinct:
        progress.warn(
            "no_distinct_clusters",
            f"“{name}” does not fall into distinct clusters, so these only slice its range of values, or its noise. "
            "Add bands or dates.",
        )
    elif count < options.classes:
        progress.warn("fewer_clusters", f"“{name}” has only {count} distinct clusters, and so has the map.")
    elif not options.classes:
        progress.info(f"The number of clusters was chosen as {count}. CLASSES sets another.")


def _sample(tiles: Sequence[Tile], pyramid: Pyramid, seed: int, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """The bands and features of some pixels in random order, and their rows and columns."""
    generator, values, positions = np.random.default_rng(seed), [], []
    most = min(_MOST_PIXELS, _MOST_VALUES // pyramid.feature_count(len(tiles[0].values)))
    share = most / sum(int(tile.core(tile.valid).sum()) for tile in tiles)
    for tile, _ in progress.each(tiles):
        places = generator.permutation(np.argwhere(tile.core(tile.valid)))
        places = places[: int(np.ceil(share * len(places)))]
        values.append(pyramid.extract(tile, *(places + tile.halo).T))
        positions.append(places + np.array([tile.window.row, tile.window.column]))
    order = generator.permutation(sum(map(len, values)))
    return np.vstack(values)[order], np.vstack(positions)[order]
