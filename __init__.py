"""Noisewise: reliable maps from noisy imagery."""


def classFactory(iface: object) -> object:
    """QGIS's entry point. The import waits until here so that `noisewise.core` works without QGIS."""
    from .provider.plugin import NoisewisePlugin

    return NoisewisePlugin()
