"""A run as its report records it: the inputs, and the qgis_process command that repeats it."""

from __future__ import annotations

import os
import re
import shlex
from typing import Any

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsRasterLayer,
)

from ...core.base.progress import Request
from .inputs import Inputs
from .pdf import print_pdf
from .wording import short_label

# Reports are shared, so passwords and the keys in web addresses are removed.
_SECRETS = re.compile(
    r"""\s?\b(password|pwd)=('(\\.|[^'\\])*'|"[^"]*"|[^\s;,|]*)|(?<=://)[^/@\s]*@|\?[\w.%-]+=[^|\s]*""", re.IGNORECASE
)


def request_of(
    algorithm: QgsProcessingAlgorithm,
    parameters: dict[str, Any],
    context: QgsProcessingContext,
    given: Inputs,
    destinations: dict[str, str],
) -> Request:
    inputs, caveats = [], []
    settings: dict[str, Any] = {}
    for definition in algorithm.parameterDefinitions():
        name, kind = definition.name(), definition.type()
        if name in destinations:
            settings[name] = _destination(definition, destinations[name])
        elif definition.isDestination() or not given.has(name):
            continue
        elif kind in ("raster", "source") and (layer := given.layer(name)) is not None:
            settings[name] = _source(layer)
            inputs.append((short_label(definition.description()), settings[name]))
            caveats += _caveats(layer, parameters[name])
        elif kind == "multilayer":
            is_files = definition.layerType() == QgsProcessing.SourceType.TypeFile
            settings[name] = given.file_list(name) if is_files else [_source(each) for each in given.layer_list(name)]
            inputs += [(short_label(definition.description()) * (not n), each) for n, each in enumerate(settings[name])]
        elif kind == "file":
            settings[name] = given.file(name) or ""
            inputs.append((short_label(definition.description()), settings[name]))
        elif kind == "crs":
            settings[name] = _crs_name(algorithm.parameterAsCrs(parameters, name, context))
        elif kind == "extent":
            box = algorithm.parameterAsExtent(parameters, name, context)
            crs = "" if given.is_bare_extent() else _crs_name(algorithm.parameterAsExtentCrs(parameters, name, context))
            sides = box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum()
            settings[name] = ",".join(map(repr, sides)) + (f" [{crs}]" if crs else "")
        else:
            settings[name] = _value(definition, given)
    listed = {name: value if isinstance(value, list) else [value] for name, value in settings.items()}
    words = (f"{name}={_quoted(value)}" for name, values in listed.items() for value in values)
    command = " ".join(["qgis_process run", algorithm.id(), "--", *words])
    if not given.flag("SHOW_PATHS"):
        inputs, command = [(label, _without_folders(source)) for label, source in inputs], ""
    host, title, author = f"QGIS {Qgis.version().partition('-')[0]}", given.text("TITLE"), given.text("AUTHOR")
    return Request(
        tuple(inputs), command, tuple(dict.fromkeys(caveats)), host, title.strip(), author.strip(), print_pdf
    )


def _without_folders(source: str) -> str:
    """A file's name, or a database's table."""
    if table := re.search(r"\btable=(\S+)", source):
        return table[1].replace('"', "")
    return re.split(r"[/\\]", source.partition("|")[0].rstrip("/\\"))[-1]


def _crs_name(crs: QgsCoordinateReferenceSystem) -> str:
    """Name a CRS by its code, or as a PROJ string if it is custom and other profiles would not know the code."""
    has_code = crs.authid() and not crs.authid().startswith("USER")
    return crs.authid() if has_code or not crs.isValid() else f"PROJ4:{crs.toProj()}"


def _value(definition: Any, given: Inputs) -> str:
    name, kind = definition.name(), definition.type()
    if kind == "boolean":
        return str(given.flag(name)).lower()
    if kind == "enum":
        return str(given.choice(name))
    if kind == "number":
        is_whole = definition.dataType() == definition.Type.Integer
        return str(given.whole(name)) if is_whole else repr(given.number(name)).removesuffix(".0")
    if name == "BANDS":
        return ",".join(map(str, given.band_numbers()))
    return given.text(name)


def _source(layer: Any) -> str:
    provider = layer.providerType()
    if provider == "memory":
        return f"{layer.name()}.gpkg"
    source = _SECRETS.sub("", layer.source())
    if provider in ("gdal", "ogr"):
        path, bar, rest = source.partition("|")
        return os.path.abspath(path) + bar + rest if os.path.exists(path) else source
    return QgsProcessingUtils.encodeProviderKeyAndUri(provider, source)


def _caveats(layer: Any, value: Any) -> list[str]:
    name, provider = f"“{layer.name()}”", layer.dataProvider()
    found = []
    if layer.providerType() == "memory":
        found.append(f"{name} was a temporary layer. Save it as “{_source(layer)}” first.")
    elif _is_temporary(layer.source()):
        found.append(f"{name} was a temporary file, which QGIS deletes when it closes. Save it, and give its path.")
    if layer.providerType() != "memory" and _SECRETS.search(layer.source()):
        found.append(f"The password or key of {name} is left out.")
    if isinstance(value, QgsProcessingFeatureSourceDefinition) and (
        value.selectedFeaturesOnly or value.featureLimit >= 0 or getattr(value, "filterExpression", "")
    ):
        found.append(f"Only some features of {name} were used. Save those as a layer, and give its path.")
    if isinstance(layer, QgsRasterLayer):
        has_own_nodata = any(provider.userNoDataValues(band + 1) for band in range(layer.bandCount()))
        if has_own_nodata or layer.crs() != provider.crs():
            found.append(f"The project gave {name} a CRS or nodata value that its file lacks.")
    elif layer.isModified():
        found.append(f"{name} had edits that were not saved.")
    return found


def _destination(definition: Any, destination: str) -> str:
    """A temporary output gets a plain name, in the folder where the command is run."""
    if destination.startswith("memory:") or destination == "TEMPORARY_OUTPUT" or _is_temporary(destination):
        return f"{definition.name().lower()}.{definition.defaultFileExtension()}"
    path, _, table = destination.partition("|layername=")
    return f"ogr:dbname='{path}' table=\"{table}\" (geom)" if table else _SECRETS.sub("", destination)


def _is_temporary(path: str) -> bool:
    return path.startswith(QgsProcessingUtils.tempFolder())


def _quoted(value: str) -> str:
    if os.name == "nt":
        return value if re.fullmatch(r"[\w:/\\.-]+", value) else '"' + value.replace('"', '""') + '"'
    return shlex.quote(value)
