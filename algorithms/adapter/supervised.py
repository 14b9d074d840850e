"""Parameters and results that the supervised algorithms share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...core.base.sources import Features
from ...core.shared.supervised.options import MappingOptions, Priors, Products
from . import parameter_sets, parameters as p, styles
from .copies import reviewed_features
from .inputs import Inputs
from .outputs import Outputs
from .wording import tr

if TYPE_CHECKING:
    from ...core.shared.supervised.job import SupervisedResult


def context() -> p.Parameter:
    return p.number(
        "CONTEXT",
        tr("Context strength"),
        tr(
            "How strongly neighbours affect a pixel's class. 1 removes noise and keeps clear thin features, 2 "
            "smooths more, and 0 classifies each pixel alone."
        ),
        MappingOptions.context,
        decimals=2,
        step=0.25,
    )


def reject() -> p.Parameter:
    return p.number(
        "REJECT",
        tr("Reject below confidence (0: off)"),
        tr(
            "Pixels with less confidence get the class “Rejected”. 0.01 rejects only those unlike every class, "
            "such as cloud; 0.9 also rejects those that are ambiguous between classes."
        ),
        MappingOptions.reject,
        decimals=6,
        step=0.01,
    )


def priors() -> p.Parameter:
    return p.choice(
        "PRIORS",
        tr("Class priors"),
        tr(
            "With Automatic priors, the method Automatic chooses them from the training data, and the other methods "
            "take equal ones. Use the training shares only if the training areas sample the image in proportion."
        ),
        [tr("Equal"), tr("Shares of the training pixels"), tr("Automatic")],
        default=Priors.AUTOMATIC.value,
    )


def max_missing() -> p.Parameter:
    parameter = p.number(
        "MAX_MISSING",
        tr("Automatic: share of bands that may be missing"),
        tr(
            "A pixel that is nodata in up to this share of its bands, as on cloudy dates of a stack, is still trained "
            "on and mapped, with a lower confidence. 0 needs every band, as the other methods do."
        ),
        MappingOptions.max_missing,
        decimals=2,
        step=0.1,
    )
    return p.added_later(parameter)


def johnson_fit() -> p.Parameter:
    return p.choice(
        "FIT",
        tr("Johnson SB fit"),
        tr("Least squares on the histogram is the published method; it is slower."),
        [tr("Likelihood"), tr("Least squares on the histogram")],
    )


def validation() -> p.Parameter:
    help_text = tr("Independent polygons or points with the same class field, on which accuracy is measured.")
    return p.features("VALIDATION", tr("Validation areas"), help_text, [p.POLYGONS, p.POINTS])


def map_outputs() -> list[p.Parameter]:
    confidence_help = tr("From 0 to 1: low where classes compete, and where a pixel is unlike all of them.")
    return [
        parameter_sets.extent(),
        p.raster_output("OUTPUT", tr("Class map"), tr("It carries its class names and colours.")),
        p.raster_output("OUTPUT_CONFIDENCE", tr("Confidence"), confidence_help, optional=True),
    ]


def model_output(optional: bool) -> p.Parameter:
    help_text = tr("A file that “Apply classifier” uses on other images.")
    return p.file_output("OUTPUT_MODEL", tr("Trained model"), help_text, "json", optional)


def review_output() -> p.Parameter:
    help_text = tr(
        "The training features, lowest agreement first. “agreement” is the share of each that cross-validation "
        "assigned to its own class, and “suggested” is the class that it assigned instead."
    )
    return p.vector_output("OUTPUT_REVIEW", tr("Review of the training areas"), help_text, p.ANY_GEOMETRY, True)


def suggestions_output() -> p.Parameter:
    help_text = tr("Points where a new training area would help most, with their class, runner-up and confidence.")
    return p.vector_output("OUTPUT_SUGGESTIONS", tr("Suggested training places"), help_text, p.POINTS, True)


def unfamiliar_output() -> p.Parameter:
    return p.number_output("UNFAMILIAR_SHARE", tr("Share of pixels unlike the training areas"))


def accuracy_outputs() -> list[p.Parameter]:
    return [p.number_output("OVERALL_ACCURACY", tr("Overall accuracy")), p.number_output("KAPPA", tr("Kappa"))]


def training_outputs() -> list[p.Parameter]:
    return [
        *accuracy_outputs(),
        p.number_output("ACCURACY_LOW", tr("Lower end of the accuracy's 95% interval")),
        p.number_output("ACCURACY_HIGH", tr("Upper end of the accuracy's 95% interval")),
        unfamiliar_output(),
    ]


def mapping_options(given: Inputs) -> MappingOptions:
    return MappingOptions(given.number("CONTEXT"), given.number("REJECT"), given.number("MAX_MISSING"))


def validation_features(given: Inputs) -> Features | None:
    return given.features("VALIDATION", "CLASS_FIELD") if given.has("VALIDATION") else None


def products(outputs: Outputs, main: str = "OUTPUT") -> Products:
    """Collect the requested output paths. `main` names the output that is required."""
    outputs.path(main)
    names = "OUTPUT", "OUTPUT_CONFIDENCE", "OUTPUT_MODEL", "OUTPUT_REPORT", "OUTPUT_JSON"
    class_map, confidence, model, report, json = map(outputs.optional_path, names)
    review, suggestions = map(outputs.wanted, ("OUTPUT_REVIEW", "OUTPUT_SUGGESTIONS"))
    return Products(class_map, confidence, model, report, json, review, suggestions)


def present(result: SupervisedResult, given: Inputs, outputs: Outputs, with_rejected: bool = False) -> None:
    outputs.style("OUTPUT", styles.classes(result.coding, with_rejected))
    outputs.style("OUTPUT_CONFIDENCE", styles.score(0, 1))
    outputs.numbers(UNFAMILIAR_SHARE=result.unfamiliar_share)
    if accuracy := result.accuracy:
        low, high = accuracy.interval or (None, None)
        outputs.numbers(OVERALL_ACCURACY=accuracy.overall_accuracy, KAPPA=accuracy.kappa)
        outputs.numbers(ACCURACY_LOW=low, ACCURACY_HIGH=high)
    if result.review and outputs.wanted("OUTPUT_REVIEW"):
        table = result.reviewed_blocks or reviewed_features(result.review, *given.feature_source("TRAINING"))
        outputs.features("OUTPUT_REVIEW", table, styles.agreement)
    outputs.features("OUTPUT_SUGGESTIONS", result.suggestions, styles.suggestions)
