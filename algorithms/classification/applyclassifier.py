from __future__ import annotations

from ...core.shared.supervised.options import MappingOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, supervised, tr


class ApplyClassifier(Algorithm):
    help_page = "classify"
    title = tr("Apply classifier")
    summary = tr(
        "Classifies an image with a saved model. Use it on another scene with the same bands and units as the "
        "one that the model was trained on.\n"
        "If this image is noisier, an Automatic, Johnson SB or Gaussian model adapts to it. If it is "
        "unlike the training image, through cloud, another season or an offset, the log warns."
    )
    keywords = tr("supervised, land cover, model, predict, batch, adapt, noise, texture")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(),
            p.json_file(
                "MODEL", tr("Trained model"), tr("From “Train classifier”, “Classify image” or “Segment by texture”.")
            ),
            supervised.context(),
            *p.advanced(
                supervised.reject(),
                supervised.max_missing(),
                p.flag(
                    "ADAPT",
                    tr("Adapt to this image's noise"),
                    tr("Measures the noise and widens the classes by what the training image did not have."),
                    True,
                ),
            ),
            *supervised.map_outputs(),
            supervised.unfamiliar_output(),
        ]

    def options(self, given: Inputs) -> MappingOptions:
        return supervised.mapping_options(given)

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.classify.applying import apply_classifier

        mapping = self.options(given)
        model = given.file("MODEL") or ""
        confidence = outputs.optional_path("OUTPUT_CONFIDENCE")
        result = apply_classifier(
            given.image(), model, outputs.path("OUTPUT"), mapping, progress, confidence, given.flag("ADAPT")
        )
        supervised.present(result, given, outputs, mapping.reject > 0)
