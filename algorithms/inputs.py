"""An algorithm's parameter values and layers, turned into the plain data that workflows take."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from ..core.checks import parse_numbers, parse_whole_numbers
from ..core.errors import NoisewiseError
from ..core.progress import Progress
from ..core.raster.sources import Features, Label, Source


class Inputs:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        progress: Progress,
    ) -> None:
        self._algorithm, self._parameters, self._context = algorithm, parameters, context
        self._progress = progress

    def has(self, name: str) -> bool:
        """Whether the algorithm has this parameter and the user filled it in."""
        value = self._parameters.get(name)
        is_empty = _is_null(value) or (isinstance(value, (str, list)) and not value)
        return self._algorithm.parameterDefinition(name) is not None and not is_empty

    def whole(self, name: str) -> int:
        return self._algorithm.parameterAsInt(self._parameters, name, self._context)

    def number(self, name: str) -> float:
        return self._algorithm.parameterAsDouble(self._parameters, name, self._context)

    def flag(self, name: str) -> bool:
        return self._algorithm.parameterAsBoolean(self._parameters, name, self._context)

    def choice(self, name: str) -> int:
        return self._algorithm.parameterAsEnum(self._parameters, name, self._context)

    def text(self, name: str) -> str:
        value = self._parameters.get(name)
        if isinstance(value, (list, tuple)):
            return "; ".join(map(str, value))
        return self._algorithm.parameterAsString(self._parameters, name, self._context)

    def numbers(self, name: str) -> tuple[float, ...]:
        return parse_numbers(name, self.text(name))

    def whole_numbers(self, name: str) -> tuple[int, ...]:
        return parse_whole_numbers(name, self.text(name))

    def file(self, name: str) -> str | None:
        return self._algorithm.parameterAsFile(self._parameters, name, self._context) or None

    def image(self) -> Source:
        """INPUT, with whichever of BAND, BANDS, NODATA and EXCLUDE the algorithm has."""
        bands: tuple[int, ...] = ()
        if self._algorithm.parameterDefinition("BAND"):
            bands = (self.whole("BAND") if self.has("BAND") else 1,)
        elif self.has("BANDS"):
            bands = self._band_numbers()
        raster = self.raster("INPUT")
        nodata = self.number("NODATA") if self.has("NODATA") else None
        exclude = self.features("EXCLUDE") if self.has("EXCLUDE") else None
        return replace(raster, bands=bands, nodata=nodata, exclude=exclude)

    def raster(self, name: str) -> Source:
        layer = self._raster_layer(name)
        if layer.providerType() != "gdal":
            raise NoisewiseError(
                f"“{layer.name()}” is a web map or computed layer, which has no pixel values to read. "
                "Export it to a GeoTIFF first."
            )
        # What the user set in the layer's properties counts as much as what the file says.
        provider = layer.dataProvider()
        is_assigned = layer.crs().isValid() and layer.crs() != provider.crs()
        ranges = tuple(
            (band, -math.inf if math.isnan(r.min()) else r.min(), math.inf if math.isnan(r.max()) else r.max())
            for band in range(1, layer.bandCount() + 1)
            for r in provider.userNoDataValues(band)
        )
        crs = layer.crs().toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) if is_assigned else ""
        return Source(layer.source().split("|")[0], name=layer.name(), crs=crs, nodata_ranges=ranges)

    def require_labels(self, name: str) -> None:
        """Refuse unless exactly one of the features `name` and the raster `name`_RASTER is given."""
        if self.has(name) == self.has(f"{name}_RASTER"):
            which = "not both" if self.has(name) else "since both are empty"
            raise NoisewiseError(f"Give either {name} (features) or {name}_RASTER, {which}.")

    def labels(self, name: str, field: str | None = "CLASS_FIELD") -> Features | Source:
        """The features of `name` with the classes in `field`, or else the raster `name`_RASTER."""
        self.require_labels(name)
        return self.features(name, field) if self.has(name) else self.raster(f"{name}_RASTER")

    def features(self, name: str, field: str | None = None) -> Features:
        """Features in the CRS of INPUT, honouring a selection, with the labels in the parameter `field`."""
        source = self._algorithm.parameterAsSource(self._parameters, name, self._context)
        if source is None:
            raise NoisewiseError(
                f"Cannot open the layer “{self._parameters.get(name)}” given as {name}. Check the path."
            )
        title = source.sourceName() or name
        if source.fields().isEmpty() and source.featureCount() <= 0:
            raise NoisewiseError(
                f"“{title}” is empty or could not be read. For a CSV, check its delimiter, encoding and header row."
            )
        if source.wkbType() == QgsWkbTypes.Type.NoGeometry:
            raise NoisewiseError(
                f"“{title}” is a table with no geometry. Add a CSV with “Add Delimited Text Layer”, naming its "
                "X and Y fields and CRS."
            )
        column = self._field_index(source, title, field, name) if field else None
        transform = self._to_raster_crs(source.sourceCrs(), title)
        geometries, labels = [], []
        # Invalid geometry is repaired later, so QGIS must not refuse or drop it here.
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
            self._progress.check()
            geometry = feature.geometry()
            try:
                if transform and not geometry.isNull():
                    geometry.transform(transform)
                geometries.append(bytes(geometry.asWkb()))
            except QgsCsException:
                geometries.append(b"")
            if column is not None:
                labels.append(_label(feature[column]))
        return Features(tuple(geometries), tuple(labels), title)

    def files(self) -> list[str]:
        """The files behind all input parameters, which no output may replace."""
        files = []
        for definition in self._algorithm.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            if kind == "file" and self.has(name):
                files.append(self.file(name))
            elif kind in ("raster", "source") and self.has(name):
                value = self._parameters[name]
                if isinstance(value, QgsProcessingFeatureSourceDefinition):
                    text, _ = value.source.valueAsString(self._context.expressionContext())
                    layer = QgsProcessingUtils.mapLayerFromString(text, self._context)
                elif kind == "raster":
                    layer = self._raster_layer(name)
                else:
                    layer = self._algorithm.parameterAsVectorLayer(self._parameters, name, self._context)
                if layer is not None:
                    files.append(
                        QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
                    )
        return [file for file in files if file]

    def _raster_layer(self, name: str) -> QgsRasterLayer:
        layer = self._algorithm.parameterAsRasterLayer(self._parameters, name, self._context)
        if layer is None or not layer.isValid():
            raise NoisewiseError(
                f"Cannot open the raster “{self._parameters.get(name)}” given as {name}. "
                "Check that the file exists and is whole."
            )
        return layer

    def _band_numbers(self) -> tuple[int, ...]:
        value = self._parameters["BANDS"]
        # qgis_process passes BANDS=1,2,3 as one text.
        if isinstance(value, (str, list, tuple)):
            return self.whole_numbers("BANDS")
        return tuple(self._algorithm.parameterAsInts(self._parameters, "BANDS", self._context))

    def _field_index(self, source: QgsProcessingFeatureSource, title: str, parameter: str, layer: str) -> int:
        # The dialog lists only the training layer's fields, and so none beside a training raster.
        field = self.text(parameter) or ("class" if layer == "VALIDATION" else "")
        index = source.fields().lookupField(field) if field else -1
        if index < 0:
            cause = f"has no field “{field}”" if field else "needs a class field"
            names = ", ".join(source.fields().names())
            raise NoisewiseError(f"“{title}” {cause}. Set {parameter} to one of: {names}.")
        return index

    def _to_raster_crs(self, crs: QgsCoordinateReferenceSystem, title: str) -> QgsCoordinateTransform | None:
        raster = self._raster_layer("INPUT")
        if _is_defined(crs) and _is_defined(raster.crs()):
            if crs == raster.crs():
                return None
            self._progress.info(f"“{title}” was reprojected to the CRS of “{raster.name()}”.")
            return QgsCoordinateTransform(crs, raster.crs(), self._context.transformContext())
        if _is_defined(crs) or _is_defined(raster.crs()):
            lacking, other = (raster.name(), title) if _is_defined(crs) else (title, raster.name())
            self._progress.warn(f"“{lacking}” has no CRS, and is assumed to have that of “{other}”.")
        return None


def open_gdal_names(algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any]) -> dict[str, Any]:
    """Open such rasters as /vsizip/… and NETCDF:… as layers, since older QGIS takes them for missing files."""
    opened = dict(parameters)
    for name, value in parameters.items():
        definition = algorithm.parameterDefinition(name)
        is_gdal_name = isinstance(value, str) and re.match(r"/vsi|[A-Z]\w+:(?!//)", value)
        if is_gdal_name and definition is not None and definition.type() == "raster":
            layer = QgsRasterLayer(value, PurePath(value).stem, "gdal")
            opened[name] = layer if layer.isValid() else value
    return opened


def _is_defined(crs: QgsCoordinateReferenceSystem) -> bool:
    """A GeoPackage with no CRS names a placeholder, which QGIS takes for a real one."""
    return crs.isValid() and not re.search("Undefined.(geographic|Cartesian).SRS", crs.toWkt(), re.IGNORECASE)


def _is_null(value: Any) -> bool:
    return value is None or (isinstance(value, QVariant) and value.isNull())


def _label(value: Any) -> Label:
    if _is_null(value):
        return None
    return value if type(value) in (int, float, str) else str(value)
