"""The order of one run's layers in the project, so that none hides a finer one."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext, QgsRasterLayer

# By how a raster is drawn. Images are at 0, and features at 3.
_HEIGHTS = {"singlebandpseudocolor": 1, "paletted": 2}
_LOADED = "noisewise/heights"


def stack(layer: Any, context: QgsProcessingContext) -> None:
    """Move a layer that was just loaded to its place among the others of its run, or of its model's run.

    QGIS loads results in the order of their paths, which for temporary files is random.
    """
    node = context.project().layerTreeRoot().findLayer(layer.id()) if context.project() else None
    if node is None:
        return
    height = _HEIGHTS.get(layer.renderer().type(), 0) if isinstance(layer, QgsRasterLayer) else 3
    store = context.temporaryLayerStore()  # lives as long as the run
    heights = {**(store.property(_LOADED) or {}), layer.id(): height}
    store.setProperty(_LOADED, heights)
    group = node.parent()
    others = [heights.get(getattr(each, "layerId", str)(), height) for each in group.children()]
    here = group.children().index(node)
    below_higher = [place + 1 for place, other in enumerate(others) if other > height and place > here]
    above_lower = [place for place, other in enumerate(others) if other < height and place < here]
    if places := below_higher[-1:] or above_lower[:1]:
        group.insertChildNode(places[0], node.clone())
        group.removeChildNode(node)
