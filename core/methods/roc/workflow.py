"""Evaluating a score raster against a reference, file to file."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...data.engine.engine import map_tiles
from ...data.engine.sampling import no_valid_pixels
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.raster.opening import open_image, without_fill
from ...data.report.data import write_json
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from .chance import Chance, Piece, chance_of
from .options import EvaluationOptions
from .reference import Reference, open_reference, require_both_kinds
from .report import evaluation_figures, write_evaluation_page
from .roc import Roc, key_type, sort_keys, stored_roc_curve, to_keys
from .sorted_runs import SortedRuns

# Keys compared at once on each thread: few enough to sort within the processor's cache.
GROUP_BYTES = 4 * 2**20
# The null distribution is estimated on squares of this side: this many with targets, and with background.
_PIECE_SIDE, _PIECES = 256, (6, 2)


def evaluate_detector(
    source: Source,
    truth: Features | Source,
    report: str | None,
    json: str | None,
    options: EvaluationOptions,
    progress: Progress,
) -> Roc:
    """Compute the exact ROC curve and AUC of the scores in the first band of `source`.

    `truth` is features, or a raster that is 0 for background, nodata where unknown, and anything else for a target.
    Rates are shares of pixels from 0 to 1, and thresholds are in the scores' units. The AUC is the Mann–Whitney
    statistic, with ties as half. It is tested against chance, allowing for spatial autocorrelation. See
    help/methods-radar.md.
    """
    image = open_image(source, progress, as_stored=True)
    if image.is_complex:
        raise NoisewiseError(f"“{image.name}” is complex, so its values have no order. Choose a raster of scores.")
    image = without_fill(image, progress)
    reference = open_reference(truth, image, progress)
    with Staging([report, json], (*image.files, *reference.files)) as staging:
        if options.tolerance:
            progress.info(
                f"A target takes the best score within {image.grid.describe_length(options.tolerance)}, and the "
                "background that near to a target is left out."
            )
        roc, chance = _measure(image, reference, options, progress.part(0, 0.95))
        progress.info(f"AUC {roc.auc:.4f}, from {roc.targets:,} target and {roc.background:,} background pixels.")
        if options.tolerance:
            progress.info(f"At this tolerance, unrelated scores get an AUC of about {chance.mean:.3f}.")
        if roc.auc < min(0.45, chance.lowest):
            progress.warn(
                "auc_below_half",
                "The AUC is below 0.5, so targets score worse than background. If the scores run the other way, "
                "change LOWER_IS_TARGET.",
            )
        elif not chance.is_beaten_by(roc.auc):
            progress.warn(
                "no_better_than_chance",
                f"The AUC of {roc.auc:.3f} is no better than chance: against this reference, unrelated scores with "
                f"the same spatial correlation reach {chance.highest:.3f}. Check that the layers match, or mark more "
                "targets.",
            )
        if json:
            write_json(staging.path(json), "detector-evaluation", evaluation_figures(roc, chance, options), progress)
        if report:
            write_evaluation_page(staging.path(report), roc, chance, options, image, reference.name, progress)
    return roc


def _measure(image: Image, reference: Reference, options: EvaluationOptions, progress: Progress) -> tuple[Roc, Chance]:
    band, layers = image.bands[0], [image, reference]
    # Stored values are ranked, so a negative scale factor reverses them.
    pick = _PickTargets(options.tolerance, reverse=options.lower_is_target != (band.scale < 0))
    kind, scored, unscored, unknown = key_type(image.stored_type), 0, 0, 0
    holds = np.zeros((2, *image.grid.coarsened(_PIECE_SIDE).window.shape), bool)
    with closing(SortedRuns(kind)) as targets, closing(SortedRuns(kind)) as background:
        for window, (found, others, counts, kinds) in map_tiles(pick, layers, progress.part(0, 0.6)):
            row, column = window.row // _PIECE_SIDE, window.column // _PIECE_SIDE
            holds[:, row : row + kinds.shape[1], column : column + kinds.shape[2]] |= kinds
            scored, unscored, unknown = scored + counts[0], unscored + counts[1], unknown + counts[2]
            targets.add(found)
            background.add(others)
        if not scored:
            raise no_valid_pixels(image)
        require_both_kinds(len(targets), len(background), reference, image)
        if unscored:
            progress.warn(
                "targets_without_score",
                f"{unscored:,} of the {unscored + len(targets):,} target pixels have no score in “{image.name}”, and "
                "were left out instead of counting as missed. Check its nodata, and any pixels that you left out.",
            )
        if unknown:
            progress.info(
                f"“{reference.name}” has no value at {unknown / scored:.1%} of the scores, which were left out."
            )
        # A very large image has so many runs that small ranges would be mostly seeking.
        at_once = max(GROUP_BYTES // kind.itemsize, min((len(targets) + len(background)) // 200, 2**22))
        roc = stored_roc_curve(targets, background, options.false_alarm_rates, at_once, progress.part(0.6, 1))
    roc = replace(roc, thresholds=roc.thresholds * (-band.scale if pick.reverse else band.scale) + band.offset)
    cut = map_tiles(_CutPiece(pick, pick.halo), layers, progress.part(1, 1), _sample_windows(image, holds))
    return roc, chance_of([piece for _, piece in cut], (roc.targets, roc.background))


def _sample_windows(image: Image, holds: np.ndarray) -> list[Window]:
    windows = image.grid.window.split(_PIECE_SIDE, _PIECE_SIDE)
    order = np.argsort(position_keys(np.arange(len(windows)), np.zeros(len(windows))))
    chosen = [order[kind.ravel()[order]][:most] for kind, most in zip(holds, _PIECES, strict=True)]
    return [windows[index] for index in np.union1d(*chosen)]


def _pieces_holding(mask: np.ndarray, window: Window) -> np.ndarray:
    """For each piece that the window touches, whether the mask is true anywhere in it."""
    for start in (window.row, window.column):
        cuts = [cut for cut in range(-start % _PIECE_SIDE, len(mask), _PIECE_SIDE) if cut]
        mask = np.array([part.any(axis=0) for part in np.split(mask, cuts)]).T
    return mask


@dataclass(frozen=True)
class _PickTargets:
    """Return a tile's sorted target keys, its sorted background keys, three counts, and which patches hold each kind.

    The counts are of valid scores, targets with no score, and scores with no reference.
    """

    halo: int  # the tolerance
    reverse: bool
    bytes_per_pixel = 40

    def __call__(self, scores: Tile, truth: Tile) -> tuple[np.ndarray, np.ndarray, list[int], np.ndarray]:
        chosen, others = self.targets(scores, truth), self.background(scores, truth)
        found = self.best_near(scores)[chosen] if self.halo else self.keys(scores.values[0][chosen])
        kinds = np.array([_pieces_holding(mask, scores.window) for mask in (chosen, others)])
        rest = self.keys(scores.core(scores.values[0])[others])
        valid, marked, known = (scores.core(plane) for plane in (scores.valid, truth.values[0] != 0, truth.valid))
        counts = [int(np.count_nonzero(each)) for each in (valid, marked & ~valid, valid & ~known)]
        return sort_keys(found), sort_keys(rest), counts, kinds

    def best_near(self, scores: Tile) -> np.ndarray:
        return _window_maximum(self.keys(scores.values[0]) * scores.valid, 2 * self.halo + 1)

    def targets(self, scores: Tile, truth: Tile) -> np.ndarray:
        return scores.core(scores.valid & (truth.values[0] != 0))

    def keys(self, values: np.ndarray) -> np.ndarray:
        return to_keys(values, self.reverse)

    def background(self, scores: Tile, truth: Tile) -> np.ndarray:
        marked = truth.values[0] != 0
        near = ndimage.maximum_filter(marked, 2 * self.halo + 1) if self.halo else marked
        return scores.core(scores.valid & truth.valid & ~near)


@dataclass(frozen=True)
class _CutPiece:
    pick: _PickTargets
    halo: int
    bytes_per_pixel = 48

    def __call__(self, scores: Tile, truth: Tile) -> Piece:
        pick, keys = self.pick, scores.core(self.pick.keys(scores.values[0]))
        return Piece(keys, pick.best_near(scores), pick.targets(scores, truth), pick.background(scores, truth))


def _window_maximum(keys: np.ndarray, side: int) -> np.ndarray:
    """Apply a maximum filter and drop the border. SciPy's would round 64-bit keys to floats."""
    for _ in range(2):
        covered = 1
        while covered < side:
            step = min(covered, side - covered)
            keys, covered = np.maximum(keys[step:], keys[:-step]), covered + step
        keys = keys.T
    return keys
