"""The classic local-statistics speckle filters, on arrays: Lee, Kuan, Frost, Gamma-MAP and refined Lee."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...data.tiles.plane_kernels import correlate
from ...data.tiles.planes import inside
from ...shared.speckle.speckle import Speckle, flat_speckle
from . import classic_kernels as kernels, refined_kernels
from .options import DespeckleOptions, SpeckleFilter

# Frost's damping is proportional to the looks, so that homogeneous areas are smoothed equally at any number.
_DAMPING_FOR_A_LOOK = 0.4


@dataclass(frozen=True)
class ClassicFilter:
    method: SpeckleFilter
    window: int
    looks: float
    damping: float = 0.0
    gain: float = 1.0  # of Gamma-MAP's estimate, or of refined Lee's mean

    @classmethod
    def for_speckle(cls, options: DespeckleOptions, speckle: Speckle) -> ClassicFilter:
        damping = options.damping or _DAMPING_FOR_A_LOOK * speckle.looks
        window = refined_kernels.SIDE if options.method == SpeckleFilter.REFINED_LEE else options.window
        plain = cls(options.method, window, speckle.looks, damping)
        if options.method in (SpeckleFilter.GAMMA_MAP, SpeckleFilter.REFINED_LEE) and options.keep_mean:
            return replace(plain, gain=plain._gain_that_keeps_mean(speckle))
        return plain

    @property
    def reach(self) -> int:
        return self.window // 2

    def __call__(self, intensity: np.ndarray, valid: np.ndarray, *_origin: int) -> np.ndarray:
        """Filter float32 intensity that is 0 where not `valid`. The result lacks a border of `reach`."""
        if self.method == SpeckleFilter.REFINED_LEE:
            return self._refined_lee(intensity, valid.astype(np.float32))
        means, variations = kernels.local_statistics(intensity, valid, self.window)
        if self.method == SpeckleFilter.FROST:
            return kernels.frost(intensity, valid, variations, float(self.damping))
        if self.method == SpeckleFilter.GAMMA_MAP:
            return kernels.gamma_map(intensity, means, variations, float(self.looks), self.gain)
        most = self.looks / (self.looks + 1) if self.method == SpeckleFilter.KUAN else 1.0
        return kernels.blend(intensity, means, variations, 1 / self.looks, most)

    def _refined_lee(self, intensity: np.ndarray, present: np.ndarray) -> np.ndarray:
        taps = np.ones(3, np.float32)
        sums, counts = correlate(intensity, taps, taps), correlate(present, taps, taps)
        means = np.divide(sums, counts, out=np.full_like(sums, -1), where=counts > 0)
        return refined_kernels.refined_lee(intensity, present, means, float(self.looks), self.gain)

    def _gain_that_keeps_mean(self, speckle: Speckle) -> float:
        """Measure, on simulated speckle, the gain that removes the filter's bias.

        Gamma-MAP darkens because a skewed distribution's mode lies below its mean. Refined Lee darkens because the half
        window that is more like the centre is usually the darker.
        """
        flat = flat_speckle(speckle, self.reach)
        valid = np.ones(flat.shape, bool)
        others, whole = (replace(self, gain=gain)(flat, valid).mean(dtype=np.float64) for gain in (0.0, 1.0))
        wanted = inside(flat, self.reach).mean(dtype=np.float64)
        # If too few pixels use the estimate to measure its bias, the bias does not matter.
        return float((wanted - others) / (whole - others)) if whole - others > 0.02 else 1.0
