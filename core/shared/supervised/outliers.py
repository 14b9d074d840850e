"""Keeping stray values out of training: one is enough to spoil a class's density."""

from __future__ import annotations

import numpy as np

from ...base.progress import Progress
from ...data.raster.fill import HIGH_MARKERS, LOW_MARKERS, find_marker
from ...data.raster.gaps import beyond_gaps
from ...data.raster.image import Image
from .samples import Samples

# Not 255, which a bright roof may well be.
_MARKERS = sorted({*LOW_MARKERS, *HIGH_MARKERS} - {255}, key=abs, reverse=True)
_MOST_MARKED = 0.05  # of a class; with more, saturation is what the class looks like


def without_strays(samples: Samples, image: Image, progress: Progress, for_a_band: int) -> Samples:
    """Less the odd pixel of 65535, −9999 or the like, far from all others.

    The samples' values begin with so many `for_a_band`, band by band, as a patch's do.
    """
    is_odd, found = np.zeros(len(samples.classes), bool), set()
    bands = [band for band in image.bands for _ in range(for_a_band)]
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
            if (is_stray := same & are_few[samples.classes]).any():
                is_odd |= is_stray
                found.add(float(f"{max(exact[is_stray], key=abs):.7g}") if named is None else named)
    # Many bands may each have a few.
    is_odd &= (np.bincount(samples.classes, is_odd) < samples.counts() / 2)[samples.classes]
    if not is_odd.any():
        return samples
    progress.warn(
        "outliers_left_out",
        f"Training left out {is_odd.sum():,} of its pixels, where “{image.name}” holds "
        f"{' or '.join(f'{value:.10g}' for value in sorted(found)[:4])}, far from all other values. If that marks "
        "empty or saturated pixels, give it as NODATA.",
    )
    return samples.where(~is_odd)
