"""Whether a labelled sample is fair to the map that it is to assess."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress, Severity
from ...base.sources import Features, Label
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.labels.census import Census
from ...data.labels.classmap import ClassMap
from ...data.labels.labels import CLASS, open_labels
from ...data.labels.legend import LARGEST_CODE, label_key
from ...data.tiles.tile import Tile
from .sample_options import REFERENCE_FIELD

_SLACK = 0.01  # of a stratum


def points_on(class_map: ClassMap, sample: Features, strata: Sequence[Label], progress: Progress) -> dict[int, int]:
    """How many points of each stratum lie on the map; none if it is not the map that they were drawn from.

    Refuses a sample that nobody has labelled.
    """
    if all(label_key(label) is None for label in sample.labels):
        raise NoisewiseError(
            f"No point of “{sample.name}” is labelled yet. Choose each one's class in the field “{REFERENCE_FIELD}”, "
            "and save the layer."
        )
    # In a map of 32 bits, the code of rejected pixels is one more than a label can be.
    labels = tuple(LARGEST_CODE if code == LARGEST_CODE + 1 else code for code in strata)
    drawn = open_labels(replace(sample, labels=labels), class_map.image, progress.part(0, 0).quiet())
    codes, moved = np.array(drawn.legend.codes), 0
    found: Counter[int] = Counter()
    operation, layers = _PairedCodes(), [class_map.image, drawn]
    for _, (mapped, indices) in map_tiles(
        operation, layers, progress.part(0, 0), drawn.narrow(plan_tiles(operation, layers))
    ):
        moved += np.count_nonzero(np.minimum(mapped.astype(float), LARGEST_CODE) != codes[indices])
        found.update(mapped.astype(np.int64).tolist())
    if moved:
        progress.warn(
            f"“{sample.name}” was drawn from another map: “{class_map.image.name}” has a different class at {moved:,} "
            "of its points. The area-adjusted estimates are therefore biased. Assess the map that was sampled, or "
            "sample this one."
        )
    return {} if moved else dict(found)


class _PairedCodes:
    halo = 0
    bytes_per_pixel = 1

    def __call__(self, tile: Tile, labels: Tile) -> tuple[np.ndarray, np.ndarray]:
        both = tile.valid & labels.valid
        return tile.values[0][both], labels.values[CLASS][both]


def sampled_shares(
    name: str,
    strata: Sequence[Label],
    sizes: Sequence[Label],
    census: Census,
    checked: dict[int, int],
    progress: Progress,
) -> dict[int, float]:
    """For each code of the map, the share of its pixels that the sample could have fallen on, if that is not all.

    `sizes` are the pixels that each point's stratum had when it was drawn, and `checked` the points of each stratum
    that lie on the map as it is assessed. A sample that does not record its sizes is taken to cover the map.
    """
    keys = [(label_key(code), label_key(size)) for code, size in zip(strata, sizes, strict=False)]
    drawn = {code: size for code, size in keys if isinstance(code, int) and isinstance(size, int)}
    shares = {}
    for code, pixels in census.pixels.items():
        if code in drawn:
            # Where the assessment leaves ground out, the points that remain tell how much of the sampled ground does.
            count = sum(own == code for own, _ in keys)
            kept = min(checked.get(code, 0) / count, 1)
            if drawn[code] * min(kept + 3 * np.sqrt(kept * (1 - kept) / count), 1) < (1 - _SLACK) * pixels:
                shares[code] = drawn[code] * kept / pixels
    if shares:
        covered = sum(pixels * shares.get(code, 1) for code, pixels in census.pixels.items())
        progress.warn(
            f"“{name}” was drawn from only {covered / sum(census.pixels.values()):.0%} of this map, so the accuracy "
            "and the estimated areas are those of that part alone. Leave out the same pixels as when it was drawn, or "
            "sample the whole map.",
            Severity.GRAVE,
        )
    return shares
