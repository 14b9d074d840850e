"""Style files (.qml): saving those of the outputs, and reading class names from the user's."""

from __future__ import annotations

import math
import os
import re
import secrets
import shutil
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

from ...core.base.errors import NoisewiseError
from ...core.base.progress import Progress
from ...core.base.sources import StyledClass
from ...core.base.waiting import in_background
from ...core.data.files.containers import DATABASE_SUFFIXES, write_style
from ...core.data.files.gdal_calls import try_open
from ...core.data.files.sidecars import STYLE_MARK, has_raster_twin, is_our_style
from .layer_files import LayerFile, open_vector
from .styles import Style, bare_options

# What QGIS writes itself for a value or a range, with any unit after it.
_NUMBER = r"[-+]?[\d.,]+(e[-+]?\d+)?|-?inf"
_RANGE = re.compile(rf"[<>=≤≥\s]*({_NUMBER})(\s*-\s*({_NUMBER}))?\s*(?P<unit>.*)")
_SLOW_TO_OPEN = 64 * 2**20  # bytes
_NOTES_END = b"</PAMDataset>"


def styled_classes(layer: QgsRasterLayer) -> tuple[StyledClass, ...]:
    """The classes that the layer's style names, or else the style saved beside its file."""
    path = Path(layer.source().partition("|")[0])
    named = _named_classes(layer)
    # From 3.30, QGIS draws an attribute table by its first text, in any encoding. That is no choice of the user's.
    if named and hasattr(layer, "attributeTableCount") and layer.attributeTableCount():
        untouched = _named_classes(QgsRasterLayer(layer.source(), "", layer.providerType(), bare_options()))
        # Its colours may be random.
        named = () if [entry[:2] for entry in named] == [entry[:2] for entry in untouched] else named
    return named or (
        _saved_classes(str(path), path.with_suffix(".qml")) if path.name and not has_raster_twin(path) else ()
    )


def stage_raster_style(staged: str, target: str, style: Style, progress: Progress) -> None:
    """Save the style as the .qml of a raster that is yet to become `target`.

    A style that the user keeps there stays, if it still fits.
    """
    if os.path.getsize(staged) < _SLOW_TO_OPEN:
        with _safe_to_open(staged) as source:
            _stage_raster_style(source, Path(staged), Path(target), style, progress)
    else:  # QGIS takes seconds to open it
        in_background(partial(_stage_raster_style, staged, Path(staged), Path(target), style, progress))
    # QGIS has added its statistics to the file in which some formats keep their class names and their CRS.
    if os.path.exists(notes := staged + ".aux.xml") and not Path(notes).read_bytes().rstrip().endswith(_NOTES_END):
        raise NoisewiseError(f"Cannot write “{target}.aux.xml”: it was cut short. Check the disk's room.")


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


def _stage_raster_style(source: str, staged: Path, target: Path, style: Style, progress: Progress) -> None:
    layer, present = QgsRasterLayer(source, "", "gdal", bare_options()), target.with_suffix(".qml")
    if not layer.isValid():
        return
    style(layer)
    if present.exists() and not is_our_style(present):
        ours = {code: name for code, name, _ in _entries(layer, with_ramps=False)}
        # On a raster of measurements, a ramp's labels name no classes.
        theirs = {code: name for code, name, _ in _saved_classes(source, present, with_ramps=bool(ours))}
        if not theirs or _agree(theirs, ours):
            return
        names = (present.with_suffix(f".old{number or ''}.qml") for number in count())
        kept = next(name for name in names if not name.exists()).name
        shutil.copyfile(present, staged.with_name(kept))
        progress.warn(
            "style_replaced", f"The style “{present.name}” named the earlier raster's classes. It is now “{kept}”."
        )
    document = QDomDocument()
    layer.exportNamedStyle(document, QgsReadWriteContext(), QgsMapLayer.StyleCategory.Symbology)
    _write_beside(staged, document)


def stage_feature_style(staged: LayerFile, target: str, style: Style, progress: Progress) -> None:
    """Save a style and its form inside a database, or else as the file's .qml unless that is not ours to write."""
    layer, document, present = open_vector(staged.source), QDomDocument(), Path(target).with_suffix(".qml")
    if not layer.isValid():
        return
    style(layer)
    layer.exportNamedStyle(document)
    del layer
    if target.lower().endswith(DATABASE_SUFFIXES):
        write_style(staged.path, document.toString())
    elif not has_raster_twin(Path(target)) and (not present.exists() or is_our_style(present)):
        _write_beside(Path(staged.path), document)
    else:
        progress.warn(
            "form_not_saved",
            f"The form or style of “{Path(target).name}” cannot be saved as “{present.name}”. Use .gpkg to keep it.",
        )


def remove_shared_style(raster: str) -> None:
    """QGIS would give our .qml to every raster of this stem."""
    if is_our_style(path := Path(raster).with_suffix(".qml")):
        with suppress(OSError):
            path.unlink()


def _write_beside(file: Path, style: QDomDocument) -> None:
    file.with_suffix(".qml").write_text(f"{style.toString()}{STYLE_MARK}\n", encoding="utf-8")


def _agree(theirs: dict[int, str], ours: dict[int, str]) -> bool:
    """Whether a user's names fit a new legend. They are free to name what has only a code."""
    return bool(ours) and all(
        code in theirs and name.casefold() in (theirs[code].casefold(), str(code)) for code, name in ours.items()
    )


def _saved_classes(raster: str, path: Path, with_ramps: bool = True) -> tuple[StyledClass, ...]:
    """Read the classes of a saved style, which Processing does not load when it opens a path."""
    if not path.is_file():
        return ()
    layer = QgsRasterLayer(raster, "", "gdal", bare_options())
    if not layer.isValid():
        return ()
    # Or a style that names nothing would leave the raster's own palette in place.
    layer.setRenderer(QgsSingleBandGrayRenderer(layer.dataProvider(), 1))
    return _named_classes(layer, with_ramps) if layer.loadNamedStyle(str(path))[1] else ()


def _named_classes(layer: QgsRasterLayer, with_ramps: bool = True) -> tuple[StyledClass, ...]:
    """List a style's named classes, skipping numeric labels and removing the code from one like “1 - Water”."""
    entries = []
    for code, name, colour in _entries(layer, with_ramps, only_named=True):
        match = re.match(r"(-?\d+)\s*[-–:.=]\s*(?=\D)", name)
        entries.append((code, name[match.end() :] if match and match[1] == str(code) else name, colour))
    return tuple(entry for entry in entries if not re.fullmatch(r"[-+\d.,\s]*(e[-+]\d+)?", entry[1]))


def _entries(layer: QgsRasterLayer, with_ramps: bool, only_named: bool = False) -> list[StyledClass]:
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
    # A 16-bit palette has 65,536 entries, and nearly all are only numbered.
    kept = (item for item in items if not (only_named and item.label.isdigit()))
    return [(int(i.value), i.label.strip(), i.color.name()) for i in kept if float(i.value).is_integer()]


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
