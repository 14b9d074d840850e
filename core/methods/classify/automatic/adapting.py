"""Retraining a saved Automatic rule for an image that is noisier than its training image."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....base.progress import Progress
from ....data.geo.window import Window
from ....data.raster.image import Image
from ....data.tiles.tile import Tile
from .ensemble import Ensemble
from .examples import Examples
from .network import fit_network
from .novelty import NoveltyModel
from .pyramid import FeatureSet, fit_pyramid, sample_for_pyramid
from .rule import AutomaticRule
from .scoring import MOST_PASSES

_SIDE, _FIELD, _STRIDE = 128, 16, 7  # pixels
_TOLERATED_LOSS = 0.05  # the accuracy that noise may cost before retraining on the few stored exemplars is better


def adapt_automatic(
    rule: AutomaticRule, image: Image, variances: np.ndarray, progress: Progress
) -> tuple[AutomaticRule, bool]:
    """Adapt the rule to extra noise of these band variances. Also return whether it was retrained.

    Each class's stored exemplars are laid out as a mosaic, and the noise is added. If that costs little accuracy, the
    learners are kept. Otherwise networks trained on the noisy mosaics replace them.
    """
    tiles, generator = sample_for_pyramid(image, progress.part(0, 0.2)), np.random.default_rng(1)
    pyramid = fit_pyramid(tiles, progress.part(0.2, 0.4))
    # An integer image clips its noise at the ends of its range.
    values = np.hstack([tile.values[:, tile.valid] for tile in tiles])
    lowest, highest, sigmas = (each[:, None, None] for each in (values.min(axis=1), values.max(axis=1), variances**0.5))
    rows, columns = np.indices((_SIDE, _SIDE)).reshape(2, -1)[:, ::_STRIDE] + rule.halo
    extracted, losses, shares = [], [], rule.scoring.shares
    for index, _ in progress.part(0.4, 0.7).each(range(len(rule.exemplars))):
        clean = _mosaic(rule.exemplars[index], rule.halo, generator)
        values = clean.values + sigmas * generator.standard_normal(clean.values.shape, np.float32)
        values = values.clip(np.minimum(lowest, clean.values), np.maximum(highest, clean.values))
        noisy = replace(clean, values=values.astype(np.float32))
        extracted.append(pyramid.extract(noisy, rows, columns))
        before, after = (
            np.mean(rule.evidence(t, False).log_likelihoods.argmax(axis=0) == index) for t in (clean, noisy)
        )
        losses.append(max(before - after, 0))
    if np.mean(losses) < _TOLERATED_LOSS:
        return _with_wider_novelty(rule, variances, progress), False
    examples = Examples.of(pyramid, np.vstack(extracted), np.repeat(np.arange(len(extracted)), len(rows)), shares**2)
    # A mosaic has no real texture to learn from.
    wide, own = (Ensemble((fit_network(examples, each, generator),)) for each in (FeatureSet.MEANS, FeatureSet.PIXEL))
    scoring = replace(rule.scoring, pooling_passes=MOST_PASSES)
    rule = replace(rule, pyramid=pyramid, ensemble=wide, pixel_ensemble=rule.pixel_ensemble and own, scoring=scoring)
    return _with_wider_novelty(rule, variances, progress), True


def _with_wider_novelty(rule: AutomaticRule, variances: np.ndarray, progress: Progress) -> AutomaticRule:
    if isinstance(rule.novelty, NoveltyModel):
        return replace(rule, novelty=rule.novelty.in_noise(rule.pyramid.transform, rule.exemplars, variances))
    return replace(rule, novelty=rule.novelty.widened(variances, progress))


def _mosaic(pixels: np.ndarray, halo: int, generator: np.random.Generator) -> Tile:
    """Lay out exemplars as square fields, so that the class varies at the coarse scales too."""
    side = _SIDE + 2 * halo
    across = side // _FIELD + 1
    fields = generator.permutation(across**2).reshape(across, across) * len(pixels) // across**2
    values = pixels.T.astype(np.float32)[:, fields.repeat(_FIELD, 0).repeat(_FIELD, 1)[:side, :side]]
    return Tile(Window(0, 0, _SIDE, _SIDE), halo, np.ascontiguousarray(values), np.ones((side, side), bool))
