"""The samples that a method may be trained on."""

from __future__ import annotations

from ...base.errors import NoisewiseError
from ...base.progress import Progress, Severity
from ...data.labels.labels import Labels
from ...data.raster.image import Image
from .diagnostics import warn_of_alike_classes
from .outliers import without_strays
from .samples import Describer, Samples, collect_samples

_MUCH_OF_ALL, _MUCH_OF_A_CLASS, _MOST_NAMED = 0.1, 0.3, 5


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
    _report_lost_training(samples, image, labels.name, progress)
    return samples


def spectral_samples(image: Image, labels: Labels, describer: Describer, progress: Progress) -> Samples:
    """`training_samples` whose first values are the bands, with a warning if those do not tell the classes apart."""
    samples = training_samples(image, labels, describer, progress)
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
        Severity.GRAVE if share >= _MUCH_OF_A_CLASS else Severity.ORDINARY,
    )
