"""The result of training, as a method passes it to the shared workflow."""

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
from .samples import FeatureExtractor, Samples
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
    feature_halo: int = 0  # the radius of the feature extractor's neighbourhood
    extractor: FeatureExtractor | None = None  # given only if it tolerates invalid neighbours
    most_reach: int = 2**31  # caps `reach`, if distant pixels of the neighbourhood have little weight
    held_out: HeldOut | None = None  # predictions made during training, for the review when nothing is cross-validated

    def reach(self, options: MappingOptions) -> int:
        """Return the distance from the training pixels within which validation is not independent."""
        return min(buffer_for(Classifier(self.model, options).halo, self.feature_halo), self.most_reach)
