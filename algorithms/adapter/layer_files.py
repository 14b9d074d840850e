"""The file, and the layer within it, behind a QGIS layer or a destination."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ...core.data.files.containers import DATABASE_SUFFIXES, view_queries
from ...core.data.files.gdal_calls import try_open
from ...core.data.files.sidecars import file_of_sub_dataset, files_of, same_file


def open_vector(source: str, name: str = "", with_style: bool = False) -> QgsVectorLayer:
    """An OGR layer that does not ask the user for a missing CRS."""
    options = QgsVectorLayer.LayerOptions(with_style)
    options.skipCrsValidation = True
    return QgsVectorLayer(source, name, "ogr", options)


@dataclass(frozen=True)
class LayerFile:
    path: str  # empty for a layer in memory or on a server
    layer: str = ""  # empty: the whole file, or the layer at `position` in it
    position: int = 0

    @classmethod
    def of(cls, layer: QgsMapLayer) -> LayerFile:
        return cls.of_source(layer.providerType(), layer.source())

    @classmethod
    def of_source(cls, provider: str, source: str) -> LayerFile:
        parts = QgsProviderRegistry.instance().decodeUri(provider, source)
        path = file_of_sub_dataset(str(parts.get("path") or ""))
        return cls(path, parts.get("layerName") or "", parts.get("layerId") or 0)

    @classmethod
    def of_destination(cls, destination: str, default_extension: str) -> LayerFile | None:
        """Where a feature sink writes. None if that is no file, or QGIS writes it through another provider."""
        if destination.startswith("ogr:"):
            uri = QgsDataSourceUri(destination[4:])
            path, layer = uri.database() or destination[4:], uri.table()
        elif re.match(r"\w{3,}:", destination):
            return None
        else:
            path, _, layer = destination.partition("|layername=")
        path += "" if os.path.splitext(path)[1] else f".{default_extension}"
        return cls(path, layer if path.lower().endswith(DATABASE_SUFFIXES) else "")

    @property
    def source(self) -> str:
        return f"{self.path}|layername={self.layer}" if self.layer else self.path

    def is_layer(self, name: str) -> bool:
        """Whether this is the layer of that name in its database, where case does not count."""
        return self.layer_name().lower() == name.lower()

    def layer_name(self) -> str:
        dataset = None if self.layer else try_open(self.path, gdal.OF_VECTOR)
        is_there = dataset and self.position < dataset.GetLayerCount()
        return dataset.GetLayer(self.position).GetName() if dataset and is_there else self.layer


@dataclass(frozen=True)
class ReadLayer:
    """A layer that a run reads."""

    name: str
    source: str
    file: LayerFile
    query: str | None = ""  # its filter; None for a raster


def with_sources(layers: Iterable[QgsMapLayer], project: QgsProject | None) -> list[ReadLayer]:
    """The layers, and those that they read in turn, as a virtual layer or a join does."""
    found, read, project = list(layers), [], project or QgsProject.instance()
    for layer in found:  # it grows meanwhile
        is_vector = isinstance(layer, QgsVectorLayer)
        read += [
            ReadLayer(layer.name(), layer.source(), LayerFile.of(layer), layer.subsetString() if is_vector else None)
        ]
        if not is_vector:
            continue
        more = [project.mapLayer(each.layerId()) for each in layer.dependencies()]
        more += [join.joinLayer() for join in layer.vectorJoins()]
        if layer.providerType() == "virtual":
            for part in QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(layer.source().encode())).sourceLayers():
                if part.isReferenced():
                    more += [project.mapLayer(part.reference())]
                else:
                    read += [ReadLayer(part.name(), part.source(), LayerFile.of_source(part.provider(), part.source()))]
        found += [other for other in dict.fromkeys(more) if other is not None and other not in found]
    return read


def reads_table(layer: ReadLayer, table: LayerFile) -> bool:
    """Whether a layer is that table, or has a VRT, a query or a view that mentions it."""
    source = layer.file
    files = files_of(source.path) if source.path and layer.query is not None else []
    if not any(same_file(file, table.path) for file in files):
        return False
    is_direct = same_file(source.path, table.path)
    if is_direct and source.is_layer(table.layer):
        return True
    views = view_queries(table.path)
    queries = [Path(file).read_text("utf-8", "replace") for file in files if _is_vrt(file)]
    queries += [layer.query or "", views.pop(source.layer_name().lower(), "") if is_direct else ""]
    for query in queries:  # it grows meanwhile
        queries += [views.pop(name) for name in list(views) if _mentions(query, name)]
    return any(_mentions(query, table.layer) for query in queries)


def _is_vrt(file: str) -> bool:
    return file.lower().endswith((".vrt", ".ovf")) and os.path.isfile(file)


def _mentions(query: str, name: str) -> bool:
    without_paths = re.sub(r"<SrcDataSource.*?</SrcDataSource>", "", query, flags=re.DOTALL | re.IGNORECASE)
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", without_paths, re.IGNORECASE))
