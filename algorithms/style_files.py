"""Styles that users and earlier runs left beside rasters: saving ours, and reading class names from theirs."""

from __future__ import annotations

import math
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

from osgeo import gdal
from qgis.core import (
    QgsColorRampShader,
    QgsMapLayer,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsReadWriteContext,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtXml import QDomDocument

from ..core.base.errors import Cancelled
from ..core.base.progress import Progress
from ..core.base.sources import StyledClass
from ..core.base.waiting import aside
from ..core.data.files.gdal_calls import try_open
from ..core.data.files.sidecars import STYLE_MARK, has_raster_twin, is_our_style
from .layer_files import LayerFile, open_vector
from .styles import Style, bare_options

# What QGIS writes itself for a value or a range, with any unit after it.
_NUMBER = r"[-+]?[\d.,]+(e[-+]?\d+)?|-?inf"
_RANGE = re.compile(rf"[<>=≤≥\s]*({_NUMBER})(\s*-\s*({_NUMBER}))?\s*(?P<unit>.*)")
_SLOW_TO_OPEN = 64 * 2**20  # bytes


def styled_classes(layer: QgsRasterLayer) -> tuple[StyledClass, ...]:
    """The classes that the layer's style names, or else the style saved beside its file."""
    path = Path(layer.source().partition("|")[0])
    named = _named_classes(layer)
    # From 3.30, QGIS draws an attribute table by its first text, in any encoding. That is no choice of the user's.
    if named and hasattr(layer, "attributeTableCount") and layer.attributeTableCount():
        untouched = _named_classes(QgsRasterLayer(layer.source(), "", layer.providerType(), bare_options()))
        # Its colours may be random.
        named = () if [entry[:2] for entry in named] == [entry[:2] for entry in untouched] else named
    return named or (_saved_classes(path) if not has_raster_twin(path) else ())


def save_beside(raster: str, style: Style, progress: Progress) -> None:
    """Save the style as the raster's .qml, unless the user keeps one of their own there that still fits.

    QGIS takes seconds to open a large raster. That is whole by now, so a cancel only ends the wait for its style.
    """
    if not os.path.isfile(raster) or os.path.getsize(raster) < _SLOW_TO_OPEN:
        with _safe_to_open(raster) as source:
            _save_beside(raster, source, style, progress)
        return
    with suppress(Cancelled):
        aside(partial(_save_beside, raster, raster, style, progress))


@contextmanager
def _safe_to_open(raster: str) -> Iterator[str]:
    """GDAL saves QGIS's statistics by rewriting a .vrt, which a full disk would cut short. So QGIS gets a copy."""
    dataset = try_open(raster, gdal.OF_RASTER) if raster.lower().endswith(".vrt") else None
    if dataset is None:
        yield raster
        return
    copy = f"/vsimem/noisewise-{secrets.token_hex(8)}.vrt"
    dataset.GetDriver().CreateCopy(copy, dataset).FlushCache()
    try:
        yield copy
    finally:
        gdal.Unlink(copy)


def _save_beside(raster: str, source: str, style: Style, progress: Progress) -> None:
    path = Path(raster).with_suffix(".qml")
    # The raster is whole and carries its own palette, so a style that cannot be saved is no failure.
    with suppress(OSError):
        if has_raster_twin(Path(raster)):
            if is_our_style(path):
                path.unlink()
            return
        layer = QgsRasterLayer(source, "", "gdal", bare_options())
        if not layer.isValid():
            return
        style(layer)
        if path.exists() and not is_our_style(path):
            ours = {code: name for code, name, _ in _entries(layer, with_ramps=False)}
            # On a raster of measurements, a ramp's labels name no classes.
            theirs = {code: name for code, name, _ in _saved_classes(Path(raster), with_ramps=bool(ours))}
            if not theirs or _agree(theirs, ours):
                return
            names = (path.with_suffix(f".old{number or ''}.qml") for number in count())
            kept = path.rename(next(name for name in names if not name.exists()))
            progress.warn(f"The style “{path.name}” named the earlier raster's classes. It is now “{kept.name}”.")
        document = QDomDocument()
        layer.exportNamedStyle(document, QgsReadWriteContext(), QgsMapLayer.StyleCategory.Symbology)
        path.write_text(f"{document.toString()}{STYLE_MARK}\n", encoding="utf-8")


def save_with_features(file: LayerFile, style: Style, progress: Progress) -> None:
    """Save a style and its form inside a database, or else as the file's .qml unless that is not ours to write."""
    layer, path = open_vector(file.source), Path(file.path).with_suffix(".qml")
    if not layer.isValid():
        return
    style(layer)
    if file.path.lower().endswith(".gpkg"):
        # QGIS asks before it replaces a style of the same name.
        _, ids, names, *_ = layer.listStylesInDatabase()
        name = f"Noisewise {file.layer_name()}"
        for earlier in (key for key, title in zip(ids, names) if title == name):  # noqa: B905 (Python 3.9)
            layer.deleteStyleFromDatabase(earlier)
        layer.saveStyleToDatabase(name, "", True, "")
        return
    with suppress(OSError):
        if not has_raster_twin(Path(file.path)) and (not path.exists() or is_our_style(path)):
            document = QDomDocument()
            layer.exportNamedStyle(document)
            path.write_text(f"{document.toString()}{STYLE_MARK}\n", encoding="utf-8")
            return
    progress.warn(f"The form of “{Path(file.path).name}” cannot be saved as “{path.name}”. Use .gpkg to keep it.")


def _agree(theirs: dict[int, str], ours: dict[int, str]) -> bool:
    """Whether a user's names fit a new legend. They are free to name what has only a code."""
    return bool(ours) and all(
        code in theirs and name.casefold() in (theirs[code].casefold(), str(code)) for code, name in ours.items()
    )


def _saved_classes(raster: Path, with_ramps: bool = True) -> tuple[StyledClass, ...]:
    """Processing opens a path without its style."""
    if not raster.name or not (path := raster.with_suffix(".qml")).is_file():
        return ()
    layer = QgsRasterLayer(str(raster), "", "gdal", bare_options())
    if not layer.isValid():
        return ()
    # Or a style that names nothing would leave the raster's own palette in place.
    layer.setRenderer(QgsSingleBandGrayRenderer(layer.dataProvider(), 1))
    return _named_classes(layer, with_ramps) if layer.loadNamedStyle(str(path))[1] else ()


def _named_classes(layer: QgsRasterLayer, with_ramps: bool = True) -> tuple[StyledClass, ...]:
    """Without the labels that are only numbers, and without a code before a name, as in “1 - Water”."""
    entries = []
    for code, name, colour in _entries(layer, with_ramps):
        # One pattern for all: a 16-bit palette has 65,536 entries.
        match = re.match(r"(-?\d+)\s*[-–:.=]\s*(?=\D)", name)
        entries.append((code, name[match.end() :] if match and match[1] == str(code) else name, colour))
    return tuple(entry for entry in entries if not re.fullmatch(r"[-+\d.,\s]*(e[-+]\d+)?", entry[1]))


def _entries(layer: QgsRasterLayer, with_ramps: bool) -> list[StyledClass]:
    renderer, items = layer.renderer(), []
    if isinstance(renderer, QgsPalettedRasterRenderer):
        items = renderer.classes()
    elif isinstance(renderer, QgsSingleBandPseudoColorRenderer) and renderer.shader():
        ramp = renderer.shader().rasterShaderFunction()
        kind = ramp.colorRampTypeAsQString() if isinstance(ramp, QgsColorRampShader) else ""
        if kind == "EXACT":
            items = ramp.colorRampItemList()
        elif kind and with_ramps:
            return _ramp_entries(ramp.colorRampItemList(), kind == "DISCRETE")
    return [(int(i.value), i.label.strip(), i.color.name()) for i in items if float(i.value).is_integer()]


def _ramp_entries(items: list[QgsColorRampShader.ColorRampItem], is_discrete: bool) -> list[StyledClass]:
    """The stops that the user has named. A discrete stop is the upper end of its range, and the last is open."""
    numbered = [_RANGE.fullmatch(item.label.strip()) for item in items]
    units = {match["unit"] for match in numbered if match}
    entries, below = {}, -math.inf
    for item, match in zip(items, numbered):  # noqa: B905 (Python 3.9)
        value = item.value if math.isfinite(item.value) else below + 1
        is_own = not (match and (len(units) == 1 or not match["unit"]))
        if is_own and math.isfinite(value) and (math.floor(value) > below if is_discrete else value.is_integer()):
            entries[math.floor(value)] = (math.floor(value), item.label.strip(), item.color.name())
        below = item.value
    # Two ends called “Low” and “High” describe a scale.
    is_scale = not is_discrete and len(entries) == 2 and max(entries) - min(entries) > 1
    return [] if is_scale else list(entries.values())
