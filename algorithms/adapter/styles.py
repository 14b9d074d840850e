"""How outputs are drawn. A style is a function that sets a layer's renderer."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsFillSymbol,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRuleBasedRenderer,
    QgsSimpleLineSymbolLayer,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from ...core.data.labels.legend import REJECTED_COLOUR, Legend
from .wording import tr

if TYPE_CHECKING:
    from ...core.data.labels.classmap import ClassCoding

Style = Callable[[Any], None]

_ALERT = "#ff2d55"
_SCORE_RAMP = ("#000004", "#51127c", "#b73779", "#fc8961", "#fcfdbf")


def classes(coding: ClassCoding, show_rejected: bool = False) -> Style:
    entries = [(entry.code, entry.colour, entry.name) for entry in coding.legend.classes]
    if show_rejected and coding.rejected is not None:
        entries.append((coding.rejected, REJECTED_COLOUR, tr("Rejected")))
    return _paletted(entries)


def change(coding: ClassCoding) -> Style:
    """The falls and rises. The image shows where nothing changed."""
    return _paletted([(entry.code, entry.colour, entry.name) for entry in coding.legend.classes[1:]])


def parcels(legend: Legend) -> Style:
    """Filled by their predicted class, with a red outline where the declared one looks wrong."""

    def apply(layer: QgsVectorLayer) -> None:
        class_polygons(legend, "predicted")(layer)
        renderer = QgsRuleBasedRenderer.convertFromRenderer(layer.renderer())
        for test, label, colour, width in (
            ('"predicted" IS NULL', tr("No class"), "#7f7f7f", "0.2"),
            ('"disagrees" = 1', tr("Declared class looks wrong"), _ALERT, "0.8"),
        ):
            symbol = QgsFillSymbol.createSimple({"style": "no", "outline_color": colour, "outline_width": width})
            symbol.symbolLayer(0).setRenderingPass(1)
            renderer.rootRule().appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
        layer.setRenderer(renderer)

    return apply


def class_polygons(legend: Legend, field: str = "code") -> Style:
    """Polygons filled in their class's colour. `field` holds the code, or else the name."""

    def apply(layer: QgsVectorLayer) -> None:
        categories = []
        for entry in legend.classes:
            symbol = QgsFillSymbol.createSimple(
                {"color": entry.colour, "outline_color": "0,0,0,90", "outline_width": "0"}
            )
            categories.append(QgsRendererCategory(entry.code if field == "code" else entry.name, symbol, entry.name))
        layer.setRenderer(QgsCategorizedSymbolRenderer(field, categories))

    return apply


def mask(label: str, colour: str = _ALERT, opacity: float = 0.4) -> Style:
    """Detections as a tint through which the image shows; everything else is transparent."""
    paint = _paletted([(1, colour, label)])

    def apply(layer: QgsRasterLayer) -> None:
        paint(layer)
        layer.renderer().setOpacity(opacity)

    return apply


def score(lowest: float | None = None, highest: float | None = None) -> Style:
    """A colour ramp between the two values, or over most of the layer's own."""

    def apply(layer: QgsRasterLayer) -> None:
        low, high = _quantiles(layer, 0.02, 0.998) if lowest is None or highest is None else (lowest, highest)
        ramp = QgsColorRampShader(low, high)
        stops = [(low + (high - low) * i / (len(_SCORE_RAMP) - 1), c) for i, c in enumerate(_SCORE_RAMP)]
        ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(v, QColor(c), f"{v:.3g}") for v, c in stops])
        ramp.setSourceColorRamp(ramp.createColorRamp())
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        layer.setRenderer(renderer)

    return apply


def score_against(threshold: float) -> Style:
    """Dark for the background, and bright only near the threshold."""
    return score(0, 1.5 * threshold) if threshold > 0 else score()


def grey(layer: QgsRasterLayer) -> None:
    """A stretch in which a few bright pixels do not darken the rest. Three or more bands get QGIS's default."""
    if layer.bandCount() > 2:
        fresh = QgsRasterLayer(layer.source(), "", "gdal", bare_options())
        if fresh.isValid():
            layer.setRenderer(fresh.renderer().clone())
        return
    renderer = QgsSingleBandGrayRenderer(layer.dataProvider(), 1)
    renderer.setContrastEnhancement(_stretch(layer, 1, *_quantiles(layer, 0.02, 0.98)))
    layer.setRenderer(renderer)


def true_colour(bands: tuple[int, ...]) -> Style:
    """Reflectance in the red, green and blue bands. One stretch serves all three, so that hues stay true."""

    def apply(layer: QgsRasterLayer) -> None:
        # The first is the brightest on bare ground, or as infrared. Below 0.2, roofs burn out in a scene of forest.
        high = max(_quantiles(layer, 0, 0.98, bands[0], 16)[1], 0.2)
        renderer = QgsMultiBandColorRenderer(layer.dataProvider(), *bands)
        renderer.setRedContrastEnhancement(_stretch(layer, bands[0], 0, high))
        renderer.setGreenContrastEnhancement(_stretch(layer, bands[1], 0, high))
        renderer.setBlueContrastEnhancement(_stretch(layer, bands[2], 0, high))
        layer.setRenderer(renderer)

    return apply


def outlines(layer: QgsVectorLayer, width: float = 0.6, colour: str = "white") -> None:
    """Lines, or polygons without a fill. White in a black casing stands out from any image or class colour."""
    is_line = layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry
    symbol = QgsLineSymbol() if is_line else QgsFillSymbol()
    symbol.changeSymbolLayer(0, QgsSimpleLineSymbolLayer(QColor("black"), 2.2 * width))
    symbol.appendSymbolLayer(QgsSimpleLineSymbolLayer(QColor(colour), width))
    symbol.symbolLayer(1).setRenderingPass(1)
    renderer = QgsSingleSymbolRenderer(symbol)
    renderer.setUsingSymbolLevels(True)  # or one shape's casing covers its neighbour's line
    layer.setRenderer(renderer)


def borders(layer: QgsVectorLayer) -> None:
    """As `outlines`, but fine enough for shapes that cover the whole image, and yellow to show on speckle."""
    outlines(layer, 0.3, "#ffd60a")


def agreement(layer: QgsVectorLayer) -> None:
    """Reviewed training areas as outlines or rings, so that the image shows through."""
    root, kinds = QgsRuleBasedRenderer.Rule(None), QgsWkbTypes.GeometryType
    for label, test, colour in (
        (tr("Taken for another class"), '"agreement" < 0.5', _ALERT),
        (tr("Partly agreeing"), '"agreement" >= 0.5 AND "agreement" < 0.8', "#ffd60a"),
        (tr("Agreeing"), '"agreement" >= 0.8', "#00c2ff"),
        (tr("Not tested"), '"agreement" IS NULL', "white"),
    ):
        symbol = QgsLineSymbol() if layer.geometryType() == kinds.LineGeometry else QgsFillSymbol()
        symbol.changeSymbolLayer(0, QgsSimpleLineSymbolLayer(QColor(colour), 0.6))
        symbol = ring(colour) if layer.geometryType() == kinds.PointGeometry else symbol
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))


def suggestions(layer: QgsVectorLayer) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(ring("#ffd60a")))


def ring(colour: str, width: float = 0.6, size: float = 4) -> QgsMarkerSymbol:
    return QgsMarkerSymbol.createSimple(
        {"color": "0,0,0,0", "outline_color": colour, "outline_width": str(width), "size": str(size)}
    )


def bare_options() -> QgsRasterLayer.LayerOptions:
    """For a layer that takes no saved style and asks the user nothing."""
    options = QgsRasterLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return options


def _paletted(entries: list[tuple[int, str, str]]) -> Style:
    def apply(layer: QgsRasterLayer) -> None:
        items = [QgsPalettedRasterRenderer.Class(code, QColor(colour), name) for code, colour, name in entries]
        layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, items))

    return apply


def _stretch(layer: QgsRasterLayer, band: int, low: float, high: float) -> QgsContrastEnhancement:
    stretch = QgsContrastEnhancement(layer.dataProvider().dataType(band))
    stretch.setContrastEnhancementAlgorithm(QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum)
    stretch.setMinimumValue(low)
    stretch.setMaximumValue(high)
    return stretch


def _quantiles(
    layer: QgsRasterLayer, lower: float, upper: float, band: int = 1, count: int = 64
) -> tuple[float, float]:
    """Quantiles of a sample of the pixels. QGIS's own come from a histogram, which bright targets ruin."""
    import numpy as np

    from ...core.base.errors import NoisewiseError
    from ...core.base.progress import Progress
    from ...core.base.sources import Source
    from ...core.data.engine.sampling import sample_tiles
    from ...core.data.raster.opening import open_image

    try:
        tiles = sample_tiles(open_image(Source(layer.source(), (band,)), Progress()), 64, count, Progress())
    except NoisewiseError:
        return 0.0, 1.0
    low, high = np.quantile(np.concatenate([tile.values[0][tile.valid] for tile in tiles]), (lower, upper))
    return float(low), float(high if high > low else low + 1)
