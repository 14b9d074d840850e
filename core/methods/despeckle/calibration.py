"""Flat speckle, on which a filter measures how much it darkens."""

from __future__ import annotations

import numpy as np

from ...data.geo.window import Window
from ...shared.speckle.speckle import Speckle, speckle_field

_SIDE = 384


def flat_speckle(speckle: Speckle, border: int) -> np.ndarray:
    return speckle_field(Window(0, 0, _SIDE, _SIDE).grown(border), speckle, seed=0)
