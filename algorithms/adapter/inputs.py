"""An algorithm's parameter values and layers, turned into the plain data that workflows take."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from qgis.core import (
    QgsGeometry,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from ...core.base.checks import parse_numbers, parse_whole_numbers
from ...core.base.errors import NoisewiseError
from ...core.base.progress import Progress
from ...core.base.sources import Features, Label, Source
from ...core.data.files.sidecars import files_of
from ...core.methods.accuracy.sample_options import MAP_FIELD, REFERENCE_FIELD
from .feature_input import (
    category_colours,
    chosen_operation,
    crs_of,
    each_feature,
    is_null,
    is_sample,
    label_of,
    other_folders,
    require_geometry,
    warn_of_rows_without_position,
    wkt_of,
)
from .layer_files import ReadLayer, with_sources
from .opening import explain_features, explain_raster, note_product
from .style_files import styled_classes

_NUMBER = r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", "one number, with a point for decimals"
_READABLE = {
    "number": _NUMBER,
    "distance": _NUMBER,
    "band": (r"\d+", "one band's number"),
    "boolean": ("true|yes|1|false|0", "true or false"),
}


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
        is_empty = is_null(value) or (isinstance(value, (str, list)) and not value)
        return self._algorithm.parameterDefinition(name) is not None and not is_empty

    def require_readable(self) -> None:
        """Refuse unreadable values. QGIS would use the default for a bad number, and true for any word but "false"."""
        for definition in self._algorithm.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            value = self._parameters.get(name)
            takes_one = not (kind == "band" and definition.allowMultiple())
            if kind in _READABLE and takes_one and self.has(name) and isinstance(value, (str, list)):
                pattern, remedy = _READABLE[kind]
                if not re.fullmatch(pattern, str(value).strip(), re.IGNORECASE):
                    raise NoisewiseError(f"{name} cannot be “{value}”. Give {remedy}.")

    def whole(self, name: str) -> int:
        return self._algorithm.parameterAsInt(self._parameters, name, self._context)

    def number(self, name: str) -> float:
        return self._algorithm.parameterAsDouble(self._parameters, name, self._context)

    def optional_whole(self, name: str) -> int | None:
        return self.whole(name) if self.has(name) else None

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.has(name) else None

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
        parameters = self._parameters
        # A command that repeats a parameter gives a list, which QGIS would read as no file.
        if isinstance(values := parameters.get(name), (list, tuple)) and values:
            if len(values) > 1:
                raise NoisewiseError(f"{name} takes one file, but {len(values)} were given. Run once for each.")
            parameters = {**parameters, name: values[0]}
        return self._algorithm.parameterAsFile(parameters, name, self._context) or None

    def image(self, name: str = "INPUT") -> Source:
        """The raster, with its bands, the pixels to leave out and EXTENT, as far as the algorithm has them."""
        bands: tuple[int, ...] = ()
        if self.has("BANDS"):
            bands = self.band_numbers()
        elif self._algorithm.parameterDefinition("BAND"):
            bands = (self.whole("BAND") if self.has("BAND") else 1,)
        raster = self.raster(name)
        nodata = self.optional_number("NODATA")
        exclude = self.features("EXCLUDE") if self.has("EXCLUDE") else None
        margin = self.optional_number("EXCLUDE_BUFFER") or 0.0
        raster = self.with_mask(replace(raster, bands=bands, nodata=nodata), "MASK")
        has_mask = raster.mask or self.has("AFTER_MASK")
        for option, is_idle, layer in (
            ("MASK_BITS", raster.mask_bits and not has_mask, "MASK"),
            ("EXCLUDE_BUFFER", margin and not exclude, "EXCLUDE"),
            ("MASK_VALUES", raster.mask_values and not has_mask, "MASK"),
        ):
            if is_idle:
                self._progress.warn("unused_parameter", f"{option} has no effect, because {layer} is empty.")
        return replace(raster, exclude=exclude, exclude_buffer=margin, extent=self.extent())

    def with_mask(self, raster: Source, name: str) -> Source:
        mask = self.raster(name) if self.has(name) else None
        values = self.numbers("MASK_VALUES") if self.has("MASK_VALUES") else ()
        bits = self.whole_numbers("MASK_BITS") if self.has("MASK_BITS") else ()
        if mask and self.has("MASK_BAND"):
            mask = replace(mask, bands=(self.whole("MASK_BAND"),))
        return replace(raster, mask=mask, mask_values=values, mask_bits=bits)

    def extent(self) -> Features | None:
        """EXTENT as a polygon. Bare numbers are in the raster's CRS, not the project's."""
        if not self.has("EXTENT"):
            return None
        asked = self._parameters, "EXTENT", self._context
        box = self._algorithm.parameterAsExtent(*asked)
        if box.isNull() or box.isEmpty() or not box.isFinite():
            raise NoisewiseError("EXTENT has no area. Give it as xmin,xmax,ymin,ymax [EPSG:4326], or as a layer.")
        crs = "" if self.is_bare_extent() else wkt_of(self._algorithm.parameterAsExtentCrs(*asked))
        if not crs and isinstance(text := self._parameters["EXTENT"], str) and re.search(r"\[\s*\S.*\]\s*$", text):
            raise NoisewiseError(f"The CRS of EXTENT, “{text}”, is unknown. Write it as in [EPSG:4326].")
        return Features((bytes(QgsGeometry.fromRect(box).asWkb()),), name="EXTENT", crs=crs)

    def is_bare_extent(self) -> bool:
        value = self._parameters["EXTENT"]
        is_numbers = isinstance(value, str) and re.fullmatch(r"[-+\d.,eE\s]+(\[\s*\])?", value)
        return type(value) is QgsRectangle or bool(is_numbers)

    def raster(self, name: str) -> Source:
        source = self._source_of(self._raster_layer(name))
        # QGIS names a model's intermediate files after their parameters, which mean nothing to a report's reader.
        is_intermediate = source.name.startswith("OUTPUT") and source.name.isupper()
        label = self._algorithm.parameterDefinition(name).description()
        return replace(source, name=label) if is_intermediate else source

    def rasters(self, name: str) -> list[Source]:
        return [self._source_of(layer) for layer in self.layer_list(name)]

    def layer_list(self, name: str) -> list[QgsRasterLayer]:
        """Open a list of rasters. QGIS's own method would silently skip those that it cannot open."""
        value = self._parameters[name]
        return [self._listed_raster(name, each) for each in (value if isinstance(value, list) else [value])]

    def file_list(self, name: str) -> list[str]:
        return (
            list(self._algorithm.parameterAsFileList(self._parameters, name, self._context)) if self.has(name) else []
        )

    def _listed_raster(self, name: str, value: Any) -> QgsRasterLayer:
        found = self._algorithm.parameterAsLayerList({name: value}, name, self._context)
        layer = found[0] if found else QgsRasterLayer(str(value), PurePath(str(value)).stem, "gdal")
        if not (isinstance(layer, QgsRasterLayer) and layer.isValid()):
            explain_raster(value)
            raise NoisewiseError(
                f"Cannot open the raster “{value}” given in {name}. Check that it exists and is whole."
            )
        return layer

    def _source_of(self, layer: QgsRasterLayer) -> Source:
        note_product(layer, self._progress)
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
        path, *options = re.split(r"\|option:", re.sub(r"\|(?!option:)\w+[:=][^|]*", "", layer.source()))
        return Source(
            path,
            name=layer.name(),
            crs=wkt_of(layer.crs()) if is_assigned else "",
            nodata_ranges=ranges,
            open_options=tuple(options),
            classes=styled_classes(layer),
        )

    def require_either(self, first: str, second: str) -> None:
        """Refuse unless exactly one of the two is given."""
        if self.has(first) == self.has(second):
            which = "not both" if self.has(first) else "since both are empty"
            raise NoisewiseError(f"Give either {first} or {second}, {which}.")

    def labels(self, name: str, field: str | None = "CLASS_FIELD") -> Features | Source:
        """The features of `name` with the classes in `field`, or else the raster `name`_RASTER."""
        self.require_either(name, f"{name}_RASTER")
        return self.features(name, field) if self.has(name) else self.raster(f"{name}_RASTER")

    def feature_source(self, name: str) -> tuple[QgsProcessingFeatureSource, list[QgsVectorLayer]]:
        """A layer's features, and the further folders of a KML file, as `each_feature` takes them."""
        source = self._algorithm.parameterAsSource(self._parameters, name, self._context)
        if source is None:
            explain_features(self._parameters.get(name))
            raise NoisewiseError(
                f"Cannot open the layer “{self._parameters.get(name)}” given as {name}. Check the path."
            )
        title, layer = source.sourceName() or name, self._vector_layer(name)
        is_selection = getattr(self._parameters[name], "selectedFeaturesOnly", False)
        folders = other_folders(layer, title, self._progress) if layer is not None and not is_selection else []
        if not folders:
            require_geometry(source, layer, title)
        return source, folders

    def features(self, name: str, field: str | None = None) -> Features:
        """Features with their CRS, honouring a selection, with the labels in the parameter `field`."""
        source, folders = self.feature_source(name)
        title, layer = source.sourceName() or name, self._vector_layer(name)
        column = self._field_name(source, title, field, name) if field else None
        is_named = name == "TRAINING" and self.has("NAME_FIELD")
        name_column = self._field_name(source, title, "NAME_FIELD", name) if is_named else None
        paint = (
            category_colours(layer, self._context) if name in ("TRAINING", "PARCELS") and layer is not None else None
        )
        geometries, ids, labels, names, colours = [], [], [], [], []
        for feature in each_feature(source, folders):
            self._progress.check()
            geometries.append(bytes(feature.geometry().asWkb()))
            ids.append(feature.id())
            if column is not None:
                labels.append(label_of(feature, column))
            if name_column is not None:
                names.append(label_of(feature, name_column))
            if paint is not None:
                colours.append(paint(feature))
        if layer is not None and not getattr(self._parameters[name], "selectedFeaturesOnly", False):
            warn_of_rows_without_position(layer, title, self._progress)
        own = crs_of(source, folders)
        raster, crs = self._main_raster(), wkt_of(own)
        if raster is not None and not crs and wkt_of(raster.crs()):
            self._progress.warn(
                "assumed_crs", f"“{title}” has no CRS, and is assumed to have that of “{raster.name()}”."
            )
        operation = "" if raster is None else chosen_operation(self._context, own, raster.crs())
        return Features(
            tuple(geometries), tuple(labels), title, crs, operation, tuple(names), tuple(colours), tuple(ids)
        )

    def sample_design(self, name: str, field: str) -> tuple[Label, ...]:
        """If `name` is a layer from `samplepoints`: each point's value in one of the fields that hold its design."""
        source = self._algorithm.parameterAsSource(self._parameters, name, self._context) if self.has(name) else None
        if source is None or not is_sample(source):
            return ()
        if self.text("CLASS_FIELD").lower() == MAP_FIELD:
            self._progress.warn(
                "reference_is_the_map",
                f"“{MAP_FIELD}” holds the sampled map's own classes, so this compares two maps and measures no "
                "accuracy. Leave CLASS_FIELD empty to use the labels.",
            )
            return ()
        return tuple(label_of(feature, field) for feature in each_feature(source, []))

    def layer(self, name: str) -> QgsRasterLayer | QgsVectorLayer | None:
        """The layer behind a parameter, if it takes one."""
        opener = {"raster": self._raster_layer, "source": self._vector_layer}.get(
            self._algorithm.parameterDefinition(name).type()
        )
        return opener(name) if opener and self.has(name) else None

    def layers(self) -> list[ReadLayer]:
        """The layers behind all input parameters."""
        layers = (self.layer(each.name()) for each in self._algorithm.parameterDefinitions())
        return with_sources((layer for layer in layers if layer is not None), self._context.project())

    def files(self) -> list[str]:
        """The files behind all input parameters, which no output may replace."""
        given = [each for each in self._algorithm.parameterDefinitions() if self.has(each.name())]
        files = [self.file(each.name()) or "" for each in given if each.type() == "file"]
        paths = [layer.file.path for layer in self.layers()]
        return [*filter(None, files), *(file for path in filter(None, paths) for file in files_of(path))]

    def _main_raster(self) -> QgsRasterLayer | None:
        """The raster on whose grid the algorithm works, if it takes one."""
        main = next(filter(self._algorithm.parameterDefinition, ("INPUT", "BEFORE")), None)
        return self._raster_layer(main) if main else None

    def _vector_layer(self, name: str) -> QgsVectorLayer | None:
        value = self._parameters[name]
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            text, _ = value.source.valueAsString(self._context.expressionContext())
            return QgsProcessingUtils.mapLayerFromString(text, self._context)
        return self._algorithm.parameterAsVectorLayer(self._parameters, name, self._context)

    def _raster_layer(self, name: str) -> QgsRasterLayer:
        layer = self._algorithm.parameterAsRasterLayer(self._parameters, name, self._context)
        if layer is None or not layer.isValid():
            explain_raster(self._parameters.get(name))
            raise NoisewiseError(
                f"Cannot open the raster “{self._parameters.get(name)}” given as {name}. "
                "Check that the file exists and is whole."
            )
        return layer

    def band_numbers(self) -> tuple[int, ...]:
        value = self._parameters["BANDS"]
        # qgis_process passes BANDS=1,2,3 as one text.
        if isinstance(value, (str, list, tuple)):
            return self.whole_numbers("BANDS")
        return tuple(self._algorithm.parameterAsInts(self._parameters, "BANDS", self._context))

    def _field_name(self, source: QgsProcessingFeatureSource, title: str, parameter: str, layer: str) -> str:
        # The dialog lists only the training layer's fields, and so none beside a training raster.
        usual = REFERENCE_FIELD if is_sample(source) else "class" if layer == "VALIDATION" else ""
        field = self.text(parameter) or usual
        index = source.fields().lookupField(field) if field else -1
        if index < 0:
            cause = f"has no field “{field}”" if field else "needs a class field"
            names = ", ".join(source.fields().names())
            raise NoisewiseError(f"“{title}” {cause}. Set {parameter} to one of: {names}.")
        return source.fields().at(index).name()
