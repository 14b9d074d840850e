"""The parameters that “Classify image” and “Train classifier” share."""

from __future__ import annotations

from ...core.methods.classify.options import JohnsonFit, Method, TrainingOptions
from ...core.shared.supervised.options import Priors
from ..adapter import Inputs, parameter_sets, parameters as p, supervised, tr


def declare_training() -> list[p.Parameter]:
    return [
        *parameter_sets.image(),
        *parameter_sets.training(),
        p.choice(
            "METHOD",
            tr("Method"),
            tr(
                "Automatic is the most accurate on most images: the training areas decide how much context it uses "
                "and which learners it trusts. It allows missing bands. Johnson SB and Gaussian are classical "
                "maximum likelihood. The forest needs scikit-learn. Cross-validation picks among those three."
            ),
            [tr("Johnson SB"), tr("Gaussian"), tr("Random forest"), tr("Best by cross-validation"), tr("Automatic")],
            preselected=Method.AUTOMATIC.value,
        ),
        supervised.context(),
        *p.advanced(
            supervised.validation(),
            supervised.priors(),
            supervised.reject(),
            supervised.max_missing(),
            supervised.johnson_fit(),
            p.whole(
                "TREES",
                tr("Forest: trees"),
                tr("In Automatic too. More are steadier and slower."),
                TrainingOptions.trees,
                1,
            ),
            p.whole(
                "DEPTH",
                tr("Forest: depth"),
                tr("The most splits from root to leaf. Automatic's randomised trees use twice as many."),
                TrainingOptions.depth,
                1,
            ),
            parameter_sets.seed(),
        ),
    ]


def training_options(given: Inputs) -> TrainingOptions:
    given.require_either("TRAINING", "TRAINING_RASTER")
    return TrainingOptions(
        Method(given.choice("METHOD")),
        Priors(given.choice("PRIORS")),
        JohnsonFit(given.choice("FIT")),
        given.whole("TREES"),
        given.whole("DEPTH"),
        given.whole("SEED"),
    )
