from __future__ import annotations

from ...core.methods.classify.options import TrainingOptions
from ...core.shared.supervised.options import MappingOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, supervised, tr
from .training_parameters import declare_training, training_options


class TrainClassifier(Algorithm):
    help_page = "classify"
    title = tr("Train classifier")
    summary = tr(
        "Learns classes from an image and training areas, and saves them as a model. Use it to map many "
        "scenes, dates or tiles with “Apply classifier”.\n"
        "Context and rejection affect only the accuracy that is measured here; they are not saved."
    )
    keywords = tr("supervised, land cover, signatures, model, fit, random forest, separability, cross-validation")

    def declare(self) -> list[p.Parameter]:
        return [
            *declare_training(),
            supervised.model_output(optional=False),
            *parameter_sets.reports(),
            supervised.review_output(),
            *supervised.training_outputs(),
        ]

    def options(self, given: Inputs) -> tuple[TrainingOptions, MappingOptions]:
        return training_options(given), supervised.mapping_options(given)

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.classify.workflow import classify

        products, validation = supervised.products(outputs, "OUTPUT_MODEL"), supervised.validation_features(given)
        result = classify(given.image(), given.labels("TRAINING"), products, *self.options(given), progress, validation)
        supervised.present(result, given, outputs)
