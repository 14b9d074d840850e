"""Teaching a saved Automatic rule again, for an image with more noise than the one that trained it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....base.progress import Progress
from ....data.geo.window import Window
from ....data.raster.image import Image
from ....data.tiles.tile import Tile
from .ensemble import Committee
from .examples import Examples
from .network_training import fit_network
from .novelty import NoveltyModel
from .pyramid import View, fit_pyramid, sample_for_pyramid
from .rule import AutomaticRule
from .scoring import MOST_PASSES

_SIDE, _FIELD, _STRIDE = 128, 16, 7  # pixels
_BEARABLE = 0.05  # the accuracy that noise may cost before learning again, from so little, is better


def adapt_automatic(
    rule: AutomaticRule, image: Image, variances: np.ndarray, progress: Progress
) -> tuple[AutomaticRule, bool]:
    """Networks learn from a mosaic of each class's exemplars with the extra noise, described as `image` is.

    The rule keeps its learners if they classify those mosaics nearly as well as they do without the noise. The second
    result says whether it learned again.
    """
    tiles, generator = sample_for_pyramid(image, progress.part(0, 0.2)), np.random.default_rng(1)
    pyramid = fit_pyramid(tiles, progress.part(0.2, 0.4))
    # A whole-number image cuts its noise off at the ends of its range.
    values = np.hstack([tile.values[:, tile.valid] for tile in tiles])
    lowest, highest, sigmas = (each[:, None, None] for each in (values.min(axis=1), values.max(axis=1), variances**0.5))
    rows, columns = np.indices((_SIDE, _SIDE)).reshape(2, -1)[:, ::_STRIDE] + rule.halo
    described, losses, shares = [], [], rule.scoring.shares
    for index, _ in progress.part(0.4, 0.7).each(range(len(rule.exemplars))):
        clean = _mosaic(rule.exemplars[index], rule.halo, generator)
        values = clean.values + sigmas * generator.standard_normal(clean.values.shape, np.float32)
        values = values.clip(np.minimum(lowest, clean.values), np.maximum(highest, clean.values))
        noisy = replace(clean, values=values.astype(np.float32))
        described.append(pyramid.describe(noisy, rows, columns))
        before, after = (
            np.mean(rule.evidence(t, False).log_likelihoods.argmax(axis=0) == index) for t in (clean, noisy)
        )
        losses.append(max(before - after, 0))
    if np.mean(losses) < _BEARABLE:
        return _with_wider_novelty(rule, variances, progress), False
    examples = Examples.of(pyramid, np.vstack(described), np.repeat(np.arange(len(described)), len(rows)), shares**2)
    # A mosaic has no real texture to learn from.
    wide, own = (Committee((fit_network(examples, view, generator),)) for view in (View.MEANS, View.PIXEL))
    scoring = replace(rule.scoring, pooling_passes=MOST_PASSES)
    rule = replace(rule, pyramid=pyramid, committee=wide, pixel_committee=rule.pixel_committee and own, scoring=scoring)
    return _with_wider_novelty(rule, variances, progress), True


def _with_wider_novelty(rule: AutomaticRule, variances: np.ndarray, progress: Progress) -> AutomaticRule:
    if isinstance(rule.novelty, NoveltyModel):
        return replace(rule, novelty=rule.novelty.in_noise(rule.pyramid.transform, rule.exemplars, variances))
    return replace(rule, novelty=rule.novelty.widened(variances, progress))


def _mosaic(pixels: np.ndarray, halo: int, generator: np.random.Generator) -> Tile:
    """A field for each of some exemplars, so that a class varies at the wide scales as much as between its pixels."""
    side = _SIDE + 2 * halo
    across = side // _FIELD + 1
    fields = generator.permutation(across**2).reshape(across, across) * len(pixels) // across**2
    values = pixels.T.astype(np.float32)[:, fields.repeat(_FIELD, 0).repeat(_FIELD, 1)[:side, :side]]
    return Tile(Window(0, 0, _SIDE, _SIDE), halo, np.ascontiguousarray(values), np.ones((side, side), bool))
