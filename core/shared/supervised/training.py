"""What a method hands to the supervised job."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...base.progress import Progress
from ...data.labels.labels import Labels
from ...data.raster.image import Image
from ...data.report.page import Page
from .mapping import Classifier
from .model import Model
from .options import MappingOptions
from .samples import Describer, Samples
from .validation import CrossValidation, Fit, HeldOut, buffer_for

# Adds a method's own sections to the page, if there is one, and returns its figures for the JSON report.
Details = Callable[[Page | None, Progress], dict[str, Any]]


@dataclass(frozen=True)
class Training:
    """A trained model, and what is needed to train it again on part of its samples."""

    image: Image
    labels: Labels
    samples: Samples
    model: Model
    fit: Fit
    details: Details
    facts: list[tuple[str, str]] = field(default_factory=list)  # the method's settings, for the report
    cross_validation: CrossValidation | None = None  # if choosing the method has already made it
    described_halo: int = 0  # how far around a training pixel the method looked
    describer: Describer | None = None  # that made the samples, if it works beside any invalid pixels
    most_reach: int = 2**31  # for a method whose weights have faded well inside its windows
    held_out: HeldOut | None = None  # from a quick test during training, which reviews the areas if no other is made

    def reach(self, options: MappingOptions) -> int:
        """Within how many pixels of the training a map is no independent test."""
        return min(buffer_for(Classifier(self.model, options).halo, self.described_halo), self.most_reach)
