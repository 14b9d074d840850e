"""The parameter that “Estimate noise” and “Add noise” share."""

from __future__ import annotations

from . import parameters as p
from .wording import tr


def noise_kind() -> p.Parameter:
    help_text = tr("Optical and thermal images have additive noise; radar images have speckle.")
    return p.choice("NOISE", tr("Kind of noise"), help_text, [tr("Additive"), tr("Speckle")])
