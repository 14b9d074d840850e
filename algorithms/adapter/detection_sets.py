"""Parameters, outputs and the object style that the detectors share."""

from __future__ import annotations

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsCentroidFillSymbolLayer,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsRendererCategory,
    QgsRendererRange,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.methods.cfar.options import Windows
from ...core.shared.objects.options import DetectionPaths, ObjectOptions
from . import parameters as p, styles
from .inputs import Inputs
from .outputs import Outputs
from .wording import tr


def target(default: int, is_odd: bool = False) -> p.Parameter:
    help_text = tr("The side of the square that is tested: about the size of the smallest target.")
    return (p.odd_side if is_odd else p.whole)("TARGET", tr("Target side in pixels"), help_text, default, 1)


def ring(guard: int, window: int) -> list[p.Parameter]:
    """GUARD and WINDOW."""
    return [
        p.odd_side(
            "GUARD",
            tr("Guard side in pixels"),
            tr("The side of the square kept out of the background. Make it larger than the largest target."),
            guard,
            1,
        ),
        p.odd_side(
            "WINDOW",
            tr("Window side in pixels"),
            tr("The background is this square without the guard. A wider one is steadier, but follows changes less."),
            window,
            3,
        ),
    ]


def offsets() -> list[p.Parameter]:
    """OFFSET_X and OFFSET_Y."""
    return [
        p.whole(
            "OFFSET_X",
            tr("Offset of the target to the right, in pixels"),
            tr("Pixels from the window's centre. A positive value takes the background from the left."),
            0,
            None,
        ),
        p.whole(
            "OFFSET_Y",
            tr("Offset of the target downward, in pixels"),
            tr("Pixels from the window's centre. A negative value takes the background from below, under a horizon."),
            0,
            None,
        ),
    ]


def windows(given: Inputs, target_side: int) -> Windows:
    return Windows(target_side, *(given.whole(name) for name in ("GUARD", "WINDOW", "OFFSET_X", "OFFSET_Y")))


def object_parameters() -> list[p.Parameter]:
    """MIN_PIXELS, JOIN_GAP and MAX_OBJECTS."""
    return [
        p.whole(
            "MIN_PIXELS",
            tr("Fewest pixels in an object"),
            tr("Smaller objects are dropped from the mask too. Most false alarms are one or two pixels."),
            1,
            1,
        ),
        p.whole(
            "JOIN_GAP",
            tr("Gap within one object, in pixels"),
            tr("Detections this many pixels apart count as one object, such as a ship's bow and stern."),
            0,
        ),
        max_objects(),
    ]


def min_confidence() -> p.Parameter:
    help_text = tr("The least probability, from 0 to 1, of being a true object. 0.2 shows the doubtful ones too.")
    return p.number("MIN_CONFIDENCE", tr("Least confidence"), help_text, 0.5, decimals=2, step=0.05)


def max_objects() -> p.Parameter:
    help_text = tr("Keep only this many of the strongest, in the mask too.")
    return p.whole("MAX_OBJECTS", tr("Most objects (0: all)"), help_text, 0)


def object_options(given: Inputs) -> ObjectOptions:
    return ObjectOptions(given.whole("MIN_PIXELS"), given.whole("JOIN_GAP"), given.whole("MAX_OBJECTS"))


def mask_output() -> p.Parameter:
    return p.raster_output("OUTPUT", tr("Detections"), tr("A mask: 1 detected, 0 not, 255 nodata."))


def object_outputs() -> list[p.Parameter]:
    """OUTPUT_OBJECTS and COUNT."""
    help_text = tr("Detected pixels that touch, as polygons with their size, bearing, peak score and kind.")
    return [
        p.vector_output("OUTPUT_OBJECTS", tr("Objects"), help_text, p.POLYGONS, optional=True, ticked=True),
        p.number_output("COUNT", tr("Number of objects")),
    ]


def paths(outputs: Outputs) -> DetectionPaths:
    optional = (outputs.optional_path(f"OUTPUT_{name}") for name in ("SCORE", "LEVELS", "REPORT", "JSON"))
    score, levels, report, json = optional
    return DetectionPaths(outputs.path("OUTPUT"), score, levels, report, json, outputs.wanted("OUTPUT_OBJECTS"))


def style_objects(layer: QgsVectorLayer) -> None:
    kinds = ("point", tr("Point"), "#ffd60a"), ("line", tr("Line"), "#32d7ff"), ("area", tr("Area"), "#ff2d55")
    categories = [QgsRendererCategory(kind, _ringed_outline(colour), label) for kind, label, colour in kinds]
    layer.setRenderer(QgsCategorizedSymbolRenderer("kind", categories))


def style_by_confidence(layer: QgsVectorLayer) -> None:
    grades = (0.75, 1, tr("Sure"), "#ff2d55"), (0.5, 0.75, tr("Likely"), "#ffd60a"), (0, 0.5, tr("Doubtful"), "#32d7ff")
    symbol_in = _cased_ring if QgsWkbTypes.flatType(layer.wkbType()) == QgsWkbTypes.Type.Point else _ringed_outline
    ranges = [QgsRendererRange(low, high, symbol_in(colour), label) for low, high, label, colour in grades]
    layer.setRenderer(QgsGraduatedSymbolRenderer("confidence", ranges))


def _cased_ring(colour: str) -> QgsMarkerSymbol:
    symbol = styles.ring("black", width=0.9, size=4.5)
    symbol.appendSymbolLayer(styles.ring(colour, width=0.4, size=4.5).takeSymbolLayer(0))
    return symbol


def _ringed_outline(colour: str) -> QgsFillSymbol:
    """Outline an object and add a ring marker, so that an object of a few pixels shows at any scale."""
    symbol = QgsFillSymbol.createSimple({"style": "no", "outline_color": colour, "outline_width": "0.4"})
    marker = QgsCentroidFillSymbolLayer()
    marker.setSubSymbol(_cased_ring(colour))
    marker.setPointOnAllParts(False)
    symbol.appendSymbolLayer(marker)
    return symbol
