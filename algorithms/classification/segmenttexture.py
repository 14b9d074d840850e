from __future__ import annotations

from ...core.methods.texture.options import TextureMethod, TextureOptions
from ...core.shared.supervised.options import Priors
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, supervised, tr


class SegmentTexture(Algorithm):
    help_page = "texture"
    title = tr("Segment by texture")
    summary = tr(
        "Maps regions that differ in grain or pattern, even where they are equally bright. Use it on radar, "
        "panchromatic or aerial images in which colour does not tell the classes apart.\n"
        "Draw training areas of about 50 pixels square or more, clear of the boundaries."
    )
    keywords = tr("texture, pattern, segmentation, supervised, patch, covariance, radar, panchromatic, GLCM")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(),
            *parameter_sets.training(),
            p.choice(
                "METHOD",
                tr("Method"),
                tr("The mixture suits natural textures. One Gaussian is quicker. Cross-correlation is a baseline."),
                [tr("Mixture of patch models"), tr("One Gaussian patch model"), tr("Cross-correlation")],
            ),
            p.odd_side(
                "SMOOTHING",
                tr("Smoothing in pixels"),
                tr("The odd window side over which scores are averaged; 0 is none. If empty, it is chosen for you."),
                None,
            ),
            *p.advanced(
                p.odd_side(
                    "WINDOW",
                    tr("Patch side in pixels"),
                    tr("It must be odd. A larger patch sees coarser patterns, and needs more training."),
                    TextureOptions.window,
                ),
                p.odd_side(
                    "SURROUND",
                    tr("Surround in pixels"),
                    tr(
                        "A second, wider smoothing window, which steadies blurred boundaries but can erase regions "
                        "under half its size; 0 is none. If empty, it is used only when smoothing is automatic."
                    ),
                    None,
                ),
                p.flag(
                    "EQUAL_MEANS",
                    tr("Assume equal brightness"),
                    tr("Gives all classes one mean, so that chance differences between training areas are not learnt."),
                    TextureOptions.equal_means,
                ),
                supervised.validation(),
                supervised.priors(),
                supervised.reject(),
            ),
            *supervised.map_outputs(),
            supervised.model_output(optional=True),
            *parameter_sets.reports(),
            supervised.review_output(),
            *supervised.training_outputs(),
        ]

    def options(self, given: Inputs) -> TextureOptions:
        given.require_either("TRAINING", "TRAINING_RASTER")
        return TextureOptions(
            method=TextureMethod(given.choice("METHOD")),
            window=given.whole("WINDOW"),
            smoothing=given.optional_whole("SMOOTHING"),
            surround=given.optional_whole("SURROUND"),
            equal_means=given.flag("EQUAL_MEANS"),
            priors=Priors(given.choice("PRIORS")),
            reject=given.number("REJECT"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.texture.workflow import segment_texture

        options = self.options(given)
        products = supervised.products(outputs)
        validation = supervised.validation_features(given)
        result = segment_texture(given.image(), given.labels("TRAINING"), products, options, progress, validation)
        supervised.present(result, given, outputs, options.reject > 0)
