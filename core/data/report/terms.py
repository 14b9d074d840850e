"""The terms and symbols of the reports, in plain words. A page explains those that it uses."""

from __future__ import annotations

import re

# What to look for in a page's text, the term, and its meaning.
_TERMS = (
    (r"AUC\b", "AUC", "Area under the ROC curve: the chance that a target pixel outscores a background pixel. "
     "0.5 is guessing and 1 is perfect."),
    (r"Bearing", "Bearing", "The direction of the long axis, in degrees clockwise from north, or from the top of an "
     "image that has no CRS. A round object has none."),
    (r"CFAR", "CFAR", "Constant false-alarm rate: each pixel is compared with a ring of cells around it. CA-CFAR uses "
     "their mean, OS-CFAR their median or maximum, and GO-CFAR the brightest part of the ring."),
    (r"[Cc]lutter", "Clutter", "The background, such as the sea. Its model is the distribution of its brightness."),
    (r"[Cc]onfidence", "Confidence", "How sure the method is, from 0 to 1."),
    (r"Context$", "Context", "How far a pixel’s neighbours sway its class: 0 is not at all, and 1 is usual."),
    (r"CRS\b", "CRS", "Coordinate reference system."),
    (r"Cross-validat", "Cross-validation", "Testing on each part of the training areas in turn, with a model that "
     "was trained without that part."),
    (r"dB\b", "dB", "Decibels: 3 dB is twice the power, and 10 dB ten times."),
    (r"DCT", "DCT", "Discrete cosine transform, which splits a window into patterns of rising fineness."),
    (r"[Ff]alse.alarm", "False alarm", "A background pixel that is marked. A rate of 0.001 is one in a thousand."),
    (r"F1\b", "F1", "User’s and producer’s accuracy in one figure, their harmonic mean: from 0 to 1, the best."),
    (r"Johnson SB", "Johnson SB", "A distribution of a class’s values that may be skewed and bounded."),
    (r"Majority K", "K, M, Φ", "Filters that give a pixel the commonest class around it (K), the middle one (M), or "
     "the commonest with near pixels counting more (Φ). A pass is one run of a filter."),
    (r"[Kk]appa", "Kappa", "Agreement beyond chance: 0 is what guessing gives, and 1 is perfect."),
    (r"Lee\b", "Lee’s filter", "A smoothing of radar speckle that spares edges."),
    (r"looks \d", "Looks", "How many radar measurements a pixel averages. The more, the weaker its speckle."),
    (r"MSE\b", "MSE", "Mean squared error: the mean square of what the noise changed, in the image’s units."),
    (r"[Pp]eak score", "Peak score", "How far an object’s strongest pixel stands out from its background. A pixel "
     "is marked when its score passes the threshold."),
    (r"Prior$", "Prior", "The share of the image that a class is expected to cover, before any pixel is seen."),
    (r"PSNR", "PSNR", "Peak signal-to-noise ratio. The lower it is, the noisier the image."),
    (r"ROC\b", "ROC curve", "The share of targets found against the share of background marked, at every threshold."),
    (r"RX\b", "RX", "Reed and Xiaoli’s test of how far a pixel’s spectrum lies from the image’s mean."),
    (r"σ(?!⁰)", "σ", "The standard deviation of the noise, in the image’s units."),
)  # fmt: skip


def terms_in(text: str) -> list[tuple[str, str]]:
    """Each term that `text` uses, with its meaning. A label stands on a line of its own."""
    return [(term, meaning) for pattern, term, meaning in _TERMS if re.search(rf"\b{pattern}", text, re.MULTILINE)]
