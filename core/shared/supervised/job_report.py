"""The report of a supervised job, as a page and as JSON."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...base.progress import Progress
from ...data.files.staging import Staging
from ...data.report.data import write_json
from ...data.report.page import Page
from ..confusion import sections
from ..confusion.matrix import Confusion
from .map_statistics import MapStatistics
from .options import MappingOptions, Products
from .review import Review
from .training import Training
from .validation import CrossValidation


@dataclass(frozen=True)
class JobReport:
    training: Training
    options: MappingOptions
    cv: CrossValidation
    validated: Confusion | None
    validation_name: str
    statistics: MapStatistics | None
    review: Review
    unfamiliar_share: float

    def write(self, kind: str, products: Products, staging: Staging, progress: Progress) -> None:
        training, accuracy = self.training, self.validated or self.cv.confusion
        title = "Classification report" if products.class_map else "Training report"
        subtitle = f"“{training.image.name}”, trained on “{training.labels.name}”"
        page = Page(title, subtitle, training.image) if products.report else None
        figures = self._figures(accuracy)
        figures["unmapped_share"] = unmapped = self.statistics.unmapped_share if self.statistics else None
        conclusions = [sections.conclude_accuracy(accuracy) if accuracy else "The accuracy could not be measured."]
        if page and accuracy:
            label = f"{'Validated' if self.validated else 'Cross-validated'} accuracy"
            sections.add_headline(page, accuracy, label, unmapped or 0)
        if statistics := self.statistics:
            areas = sections.MappedAreas.of(statistics.rejected, training.model.legend, statistics.tally.census())
            figures["areas"] = areas.to_json()
            conclusions.insert(0, sections.describe_areas(areas))
            if page:
                classes, image = ((thumb.values, thumb.valid) for thumb in (statistics.classes, statistics.image))
                sections.add_map(page, statistics.grid, classes, areas, image, statistics.bands)
        if page:
            page.conclude(" ".join(conclusions))
            self._add_accuracy(page)
            self.review.add_to(page)
            self._add_training(page)
        figures |= training.details(page, progress.part(0.4, 1))
        if page and products.report:
            page.write(staging.path(products.report), progress)
        if products.json:
            write_json(staging.path(products.json), kind, figures, progress)

    def _figures(self, accuracy: Confusion | None) -> dict[str, Any]:
        training, cv = self.training, self.cv
        samples = training.samples
        counts = zip(samples.legend.classes, samples.totals, samples.group_counts(), training.model.priors, strict=True)
        folds = {"folds": cv.folds, "held_out": training.labels.group_name, "untested_classes": cv.untested}
        folds |= {"buffer_pixels": cv.buffer, "single_area_classes": cv.dependent, "screened": cv.is_masked}
        return {
            "image": training.image.name,
            "bands": [band.number for band in training.image.bands],
            "method": training.model.rule.method,
            "context": self.options.context,
            "reject": self.options.reject,
            "accuracy_from": None if not accuracy else "validation" if self.validated else "cross_validation",
            **(sections.confusion_json(accuracy) if accuracy else {"overall_accuracy": None, "kappa": None}),
            "cross_validation": folds | sections.confusion_json(cv.confusion) if cv.confusion else None,
            "unfamiliar_share": self.unfamiliar_share,
            "review": self.review.to_json(),
            "training": [
                {"code": entry.code, "name": entry.name, "pixels": round(pixels), "groups": groups, "prior": prior}
                for entry, pixels, groups, prior in counts
            ],
        }

    def _add_accuracy(self, page: Page) -> None:
        if self.validated:
            page.heading("Accuracy on the validation features")
            page.text(f"The map was compared with “{self.validation_name}”.")
            sections.add_confusion(page, self.validated)
        page.heading("Accuracy by cross-validation")
        if self.cv.confusion is None:
            page.text(
                "There is none, because no class has two areas far enough apart. Add more, or a validation layer."
            )
            return
        apart = (
            "and no pixel served as a neighbour of both training and test pixels"
            if self.cv.is_masked
            else "which is the radius of the neighbourhood that the method uses"
        )
        page.text(
            f"The training areas were split into {self.cv.folds} folds, with those that touch kept together. Each "
            f"fold was classified by a model trained only on pixels more than {self.cv.buffer} pixels away from "
            f"it, {apart}. Training areas are usually clear examples, so the whole map "
            "may be less accurate than this."
        )
        if self.cv.dependent:
            names = ", ".join(self.cv.dependent)
            page.text(
                f"These classes are one area, which was cut into pieces, so this is no independent test: {names}."
            )
        sections.add_confusion(page, self.cv.confusion)

    def _add_training(self, page: Page) -> None:
        training, options = self.training, self.options
        samples, bands = training.samples, training.image.bands
        page.heading("Method and training")
        page.facts(
            [
                ("Classifier", training.model.rule.title),
                *training.facts,
                ("Bands", ", ".join(b.name or str(b.number) for b in bands) if len(bands) <= 24 else str(len(bands))),
                *([("Context", f"strength {options.context:g}")] if options.context else []),
                ("Unlike the training areas", f"{self.unfamiliar_share:.0%} of the image"),
                ("Rejection", f"confidence below {options.reject:g}" if options.reject else "none"),
            ]
        )
        counts = zip(samples.legend.classes, samples.group_counts(), samples.totals, training.model.priors, strict=True)
        page.table(
            ["Class", training.labels.group_name.capitalize(), "Training pixels", "Prior"],
            [
                [sections.class_cell(c), f"{groups:,}", f"{pixels:,.0f}", f"{prior:.3f}"]
                for c, groups, pixels, prior in counts
            ],
        )
