"""Collecting training samples, removing their outliers, and reporting the labelled pixels that were lost."""

from __future__ import annotations

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress, Severity
from ...data.labels.labels import Labels
from ...data.raster.fill import HIGH_MARKERS, LOW_MARKERS, find_marker
from ...data.raster.image import Image
from ...data.raster.outliers import beyond_gaps
from .diagnostics import warn_of_alike_classes
from .samples import FeatureExtractor, Samples, collect_samples

_MUCH_OF_ALL, _MUCH_OF_A_CLASS, _MOST_NAMED = 0.1, 0.3, 5
# Not 255, which a bright roof may well be.
_MARKERS = sorted({*LOW_MARKERS, *HIGH_MARKERS} - {255}, key=abs, reverse=True)
_MOST_MARKED = 0.05  # of a class; a value that is commoner than this is taken to be real


def training_samples(
    image: Image, labels: Labels, extractor: FeatureExtractor, progress: Progress, features_per_band: int = 1
) -> Samples:
    """Collect the labelled pixels without outliers. There must be at least two classes."""
    samples = _remove_outliers(collect_samples(image, labels, extractor, progress), image, progress, features_per_band)
    if len(samples.legend) < 2:
        raise NoisewiseError(
            f"“{labels.name}” has only one class on the image, “{samples.legend.names[0]}”. "
            "Add training areas of at least one more class, or check the class field."
        )
    _report_lost_training(samples, image, labels.name, progress)
    return samples


def spectral_samples(image: Image, labels: Labels, extractor: FeatureExtractor, progress: Progress) -> Samples:
    """Collect samples whose first features are the bands, and warn if those do not separate the classes."""
    samples = training_samples(image, labels, extractor, progress)
    progress.info(
        f"Training on {samples.totals.sum():,.0f} pixels of {len(samples.legend)} classes in {len(image.bands)} bands."
    )
    warn_of_alike_classes(samples, len(image.bands), progress.part(1, 1))
    return samples


def _report_lost_training(samples: Samples, image: Image, name: str, progress: Progress) -> None:
    if samples.unmapped is None or not samples.unmapped.any():
        return
    causes = ["under the mask"] * bool(image.mask) + ["in the excluded areas"] * bool(image.excluded) + ["on nodata"]
    share, shares = samples.unmapped_share, samples.unmapped / (samples.unmapped + samples.totals)
    amount = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    message = f"{amount} of the training pixels of “{name}” lie {' or '.join(causes)}, and were left out."
    worst = [k for k in (-shares).argsort()[:_MOST_NAMED] if shares[k] >= _MUCH_OF_A_CLASS]
    if share < _MUCH_OF_ALL and not worst:
        progress.info(message)
        return
    listed = ", ".join(f"{shares[k]:.0%} of “{samples.legend.names[k]}”" for k in worst)
    progress.warn(
        "training_pixels_lost",
        f"{message} {f'That includes {listed}. ' * bool(worst)}The classes were learned from what is left, so add "
        "areas where the image is clear.",
        Severity.CRITICAL if share >= _MUCH_OF_A_CLASS else Severity.ORDINARY,
    )


def _remove_outliers(samples: Samples, image: Image, progress: Progress, features_per_band: int) -> Samples:
    """Drop rare samples that hold 65535, −9999 or another extreme value, since one can ruin a class's covariance.

    The first features must be the bands' values, `features_per_band` of each in turn.
    """
    is_removed, found = np.zeros(len(samples.classes), bool), set()
    bands = [band for band in image.bands for _ in range(features_per_band)]
    for band, values in zip(bands, samples.values.T, strict=False):
        progress.check()
        exact = (values.astype(float) - band.offset) / (band.scale or 1)
        stored = np.rint(exact)
        highest, is_rest = np.abs(stored).max(), np.ones(len(stored), bool)
        suspects: list[tuple[np.ndarray, float | None]] = []
        for marker in (marker for marker in _MARKERS if abs(marker) <= highest):
            if find_marker(stored[is_rest], [marker]) is not None:
                suspects.append((stored == marker, marker))
                is_rest &= stored != marker
        suspects += [(is_rest & is_far, None) for is_far in beyond_gaps(exact)]
        for same, named in suspects:
            are_few = np.bincount(samples.classes, same) <= np.maximum(_MOST_MARKED * samples.counts(), 1)
            if (is_outlier := same & are_few[samples.classes]).any():
                is_removed |= is_outlier
                found.add(float(f"{max(exact[is_outlier], key=abs):.7g}") if named is None else named)
    # With many bands, a few outliers in each could add up to most of a class. Such a class is kept whole.
    is_removed &= (np.bincount(samples.classes, is_removed) < samples.counts() / 2)[samples.classes]
    if not is_removed.any():
        return samples
    progress.warn(
        "outliers_left_out",
        f"Training left out {is_removed.sum():,} of its pixels, where “{image.name}” holds "
        f"{' or '.join(f'{value:.10g}' for value in sorted(found)[:4])}, far from all other values. If that marks "
        "empty or saturated pixels, give it as NODATA.",
    )
    return samples.where(~is_removed)
