"""Speckle and radar scenes made without the plugin's own simulator."""

import numpy as np
from scipy import ndimage


def speckle(shape, looks=1, blur=0.0, seed=0):
    """Unit-mean intensity from smoothed complex noise. Neighbours correlate by about exp(−1/(2 blur²))."""
    fields = np.random.default_rng(seed).standard_normal((2 * looks, *shape), np.float32)
    intensity = np.square(ndimage.gaussian_filter(fields, (0, *np.broadcast_to(blur, 2)), mode="wrap")).sum(axis=0)
    return intensity / intensity.mean()


def blobs(side, contrast=1.6, seed=0):
    """Winding regions at four levels of amplitude, unlike the parcels that the networks were trained on."""
    field = ndimage.gaussian_filter(np.random.default_rng([seed, 1]).standard_normal((2, side, side)), (0, 12, 12))
    return contrast ** ((field[0] > 0) + 2.0 * (field[1] > 0))


def squares(side, contrast=1.6, seed=0):
    levels = np.random.default_rng([seed, 2]).integers(4, size=(side // 37 + 1,) * 2)
    return np.kron(contrast**levels, np.ones((37, 37)))[:side, :side]


def edges_of(levels):
    cross = ndimage.generate_binary_structure(2, 1)
    return ndimage.maximum_filter(levels, footprint=cross) != ndimage.minimum_filter(levels, footprint=cross)


def speckled(levels, looks=1, blur=0.0, seed=0):
    """Float32 amplitude."""
    return (50 * levels * np.sqrt(speckle(levels.shape, looks, blur, seed))).astype(np.float32)


def in_every_scale(amplitude):
    phase = np.exp(2j * np.pi * np.random.default_rng(0).random(amplitude.shape))
    return {
        "amplitude": amplitude,
        "intensity": amplitude**2 * np.float32(2**-16),
        "decibels": 20 * np.log10(amplitude) - 50,
        "complex": (amplitude * phase).astype(np.complex64),
    }
