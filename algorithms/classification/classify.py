from __future__ import annotations

from ...core.methods.classify.options import TrainingOptions
from ...core.shared.supervised.options import MappingOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, supervised, tr
from .training_parameters import declare_training, training_options


class Classify(Algorithm):
    help_page = "classify"
    title = tr("Classify image")
    summary = tr(
        "Makes a land-cover map from an image and training areas, in one step. Each pixel's neighbours help "
        "to decide its class, so noise is removed while clear roads and streams stay.\n"
        "The report gives a cross-validated confusion matrix, class areas and a preview on one page."
    )
    keywords = tr("supervised, land cover, classification, maximum likelihood, random forest, johnson, context, noise")

    def declare(self) -> list[p.Parameter]:
        return [
            *declare_training(),
            *supervised.map_outputs(),
            supervised.model_output(optional=True),
            *parameter_sets.reports(main=True),
            supervised.review_output(),
            supervised.suggestions_output(),
            *supervised.training_outputs(),
        ]

    def options(self, given: Inputs) -> tuple[TrainingOptions, MappingOptions]:
        return training_options(given), supervised.mapping_options(given)

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.classify.workflow import classify

        options, mapping = self.options(given)
        products, validation = supervised.products(outputs), supervised.validation_features(given)
        result = classify(given.image(), given.labels("TRAINING"), products, options, mapping, progress, validation)
        supervised.present(result, given, outputs, mapping.reject > 0)
