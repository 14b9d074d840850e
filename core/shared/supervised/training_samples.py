"""The samples that a method may be trained on."""

from __future__ import annotations

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.labels.labels import Labels
from ...data.raster.image import Image
from .samples import Describer, Samples, collect_samples
from .strays import without_strays


def training_samples(
    image: Image, labels: Labels, describer: Describer, progress: Progress, for_a_band: int = 1
) -> Samples:
    """The labelled pixels of two classes or more, less strays. `for_a_band` is as in `without_strays`."""
    samples = without_strays(collect_samples(image, labels, describer, progress), image, progress, for_a_band)
    if len(samples.legend) < 2:
        raise NoisewiseError(
            f"“{labels.name}” has only one class on the image, “{samples.legend.names[0]}”. "
            "Add training areas of at least one more class, or check the class field."
        )
    return samples
