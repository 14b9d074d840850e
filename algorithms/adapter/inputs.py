"""An algorithm's layers, turned into the plain data that workflows take."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from qgis.core import (
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.base.errors import NoisewiseError
from ...core.base.sources import Features, Label, Source
from ...core.data.files.sidecars import files_of
from ...core.methods.accuracy.sample_options import MAP_FIELD, REFERENCE_FIELD
from .feature_input import (
    category_colours,
    chosen_operation,
    crs_of,
    each_feature,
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
from .values import Values


class Inputs(Values):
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
