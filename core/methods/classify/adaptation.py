"""Adapting a model that was trained on a clean image to a noisier one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.progress import Progress, Severity
from ...data.raster.image import Image
from ...shared.supervised.diagnostics import is_pure_noise
from ...shared.supervised.model import Model
from .automatic.adapting import adapt_automatic
from .automatic.rule import AutomaticRule
from .densities import GaussianRule

# Estimates from two images of equal noise differ by up to about this factor.
_SAME_NOISE = 1.15


def adapt_model(model: Model, image: Image, sigmas: np.ndarray, progress: Progress) -> Model:
    """Adapt the model to any noise variance beyond the training image's. `sigmas` is each band's noise in `image`."""
    trained = np.array([band.sigma for band in model.bands])
    extra = np.where(sigmas > _SAME_NOISE * trained, sigmas**2 - trained**2, 0.0)
    if not extra.any():
        progress.info("The image is no noisier than the training image, so the model is used as it is.")
        return model
    # A model adapted to pure noise would accept every pixel, and novelty detection would not warn.
    if is_pure_noise(image, progress.part(0, 0)):
        progress.warn(
            "pure_noise",
            f"Neighbouring pixels of “{image.name}” are no more alike than distant ones, so it looks like pure noise, "
            "and its map means nothing. The model was not adapted. Check the image and its bands.",
            Severity.CRITICAL,
        )
        return model
    change = f"σ about {np.median(sigmas[extra > 0]):.3g} against {np.median(trained[extra > 0]):.3g}"
    adapted = f"The model was adapted to more noise in {np.count_nonzero(extra)} bands ({change})."
    if isinstance(model.rule, AutomaticRule):
        rule, has_learned = adapt_automatic(model.rule, image, extra, progress)
        progress.info(
            adapted if has_learned else f"The extra noise ({change}) costs the model little, so it is used as it is."
        )
        return replace(model, rule=rule)
    if not isinstance(model.rule, GaussianRule):
        progress.warn(
            "model_cannot_adapt",
            f"The image is noisier than the training image ({change}), but this kind of model "
            f"({model.rule.title}) cannot adapt. Train on this image, or use Automatic or Johnson SB.",
        )
        return model
    progress.info(adapted)
    return widen_model(model, extra, progress)


def widen_model(model: Model, variances: np.ndarray, progress: Progress) -> Model:
    """Add these noise variances to each class's covariance. A model without densities is returned unchanged."""
    return (
        replace(model, rule=model.rule.widened(variances, progress)) if isinstance(model.rule, GaussianRule) else model
    )
