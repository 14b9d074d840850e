"""One way to declare each kind of parameter and output. Every parameter has help."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from ...core.data.files.formats import offered_raster_formats

Parameter = Any

POINTS = QgsProcessing.SourceType.TypeVectorPoint
LINES = QgsProcessing.SourceType.TypeVectorLine
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
ANY_GEOMETRY = QgsProcessing.SourceType.TypeVectorAnyGeometry

# What a parameter's metadata tells our dialog: how a number steps, and whether a raster should hold classes.
HINTS, STEP, CLASS_MAP = "noisewise", "step", "class_map"
ODD, RARE = "odd", "rare"  # steps from odd to odd, and through 0.001, 0.002, 0.005, 0.01


def hinted(parameter: Parameter, key: str, value: object) -> Parameter:
    parameter.setMetadata({**parameter.metadata(), HINTS: {key: value}})
    return parameter


def advanced(*parameters: Parameter) -> list[Parameter]:
    """The same parameters, hidden until "Advanced" is opened."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return list(parameters)


def raster(name: str, label: str, help_text: str, optional: bool = False) -> Parameter:
    return _with_help(QgsProcessingParameterRasterLayer(name, label, optional=optional), help_text)


def rasters(name: str, label: str, help_text: str) -> Parameter:
    kind = QgsProcessing.SourceType.TypeRaster
    return _with_help(QgsProcessingParameterMultipleLayers(name, label, kind, optional=True), help_text)


def files(name: str, label: str, help_text: str) -> Parameter:
    kind = QgsProcessing.SourceType.TypeFile
    return _with_help(QgsProcessingParameterMultipleLayers(name, label, kind, optional=True), help_text)


def features(name: str, label: str, help_text: str, kinds: list[Any], optional: bool = True) -> Parameter:
    return _with_help(QgsProcessingParameterFeatureSource(name, label, kinds, optional=optional), help_text)


def field(name: str, label: str, help_text: str, layer: str) -> Parameter:
    return _with_help(QgsProcessingParameterField(name, label, None, layer, optional=True), help_text)


def extent(name: str, label: str, help_text: str) -> Parameter:
    return _with_help(QgsProcessingParameterExtent(name, label, optional=True), help_text)


def crs(name: str, label: str, help_text: str) -> Parameter:
    return _with_help(QgsProcessingParameterCrs(name, label, optional=True), help_text)


def band(name: str, label: str, help_text: str, several: bool = False, layer: str = "INPUT") -> Parameter:
    # Optional even with a default, which QGIS 3.22 overlooks when a command leaves the band out.
    default = None if several else 1
    return _with_help(QgsProcessingParameterBand(name, label, default, layer, True, several), help_text)


def added_later(parameter: Parameter) -> Parameter:
    """QGIS calls a saved model invalid if it lacks a parameter that is not optional, even one with a default."""
    parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagOptional)
    return parameter


def choice(
    name: str, label: str, help_text: str, options: list[str], preselected: int | None = None, default: int = 0
) -> Parameter:
    """Saved models store the option's number: append, never reorder.

    A command that omits the parameter gets the `default`. Dialogs and new models start with `preselected`.
    """
    parameter = QgsProcessingParameterEnum(name, label, options, defaultValue=default)
    if preselected is not None:
        parameter.setGuiDefaultValueOverride(preselected)
    return _with_help(parameter, help_text)


def flag(name: str, label: str, help_text: str, default: bool, preselected: bool | None = None) -> Parameter:
    parameter = QgsProcessingParameterBoolean(name, label, default)
    if preselected is not None:
        parameter.setGuiDefaultValueOverride(preselected)
    return _with_help(parameter, help_text)


def whole(name: str, label: str, help_text: str, default: int | None, lowest: int | None = 0) -> Parameter:
    """An integer; optional if `default` is None. Upper limits belong to the options, which can explain them."""
    kind = QgsProcessingParameterNumber.Type.Integer
    return _number(QgsProcessingParameterNumber(name, label, kind, default, default is None), help_text, lowest)


def odd_side(name: str, label: str, help_text: str, default: int | None, lowest: int = 0) -> Parameter:
    return hinted(whole(name, label, help_text, default, lowest), STEP, ODD)


def number(
    name: str,
    label: str,
    help_text: str,
    default: float | None,
    lowest: float | None = 0.0,
    decimals: int = 3,
    step: float | str = 1.0,
) -> Parameter:
    """A real number; optional if `default` is None."""
    kind = QgsProcessingParameterNumber.Type.Double
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None)
    parameter.setMetadata({"widget_wrapper": {"decimals": decimals}})
    return _number(hinted(parameter, STEP, step), help_text, lowest)


def text(name: str, label: str, help_text: str, default: str | None = None) -> Parameter:
    """Text, such as a typed list; optional if `default` is None."""
    return _with_help(QgsProcessingParameterString(name, label, default, optional=default is None), help_text)


def file(name: str, label: str, help_text: str, kinds: str, optional: bool = False) -> Parameter:
    parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=f"{kinds};;All files (*.*)")
    return _with_help(parameter, help_text)


def folder(name: str, label: str, help_text: str) -> Parameter:
    kind = QgsProcessingParameterFile.Behavior.Folder
    return _with_help(QgsProcessingParameterFile(name, label, kind, optional=True), help_text)


def json_file(name: str, label: str, help_text: str, optional: bool = False) -> Parameter:
    return file(name, label, help_text, "JSON (*.json)", optional)


def raster_output(name: str, label: str, help_text: str, optional: bool = False) -> Parameter:
    parameter = QgsProcessingParameterRasterDestination(name, label, None, optional, not optional)
    return _with_help(parameter, help_text)


class _VirtualOrRasterDestination(QgsProcessingParameterRasterDestination):
    """The provider's formats are offered for every output, and only this one can be virtual."""

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [*super().supportedOutputRasterLayerExtensions(), "vrt"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this instead."""
        return [*offered_raster_formats(), ("VRT", "vrt")]


def virtual_raster_output(name: str, label: str, help_text: str) -> Parameter:
    return _with_help(_VirtualOrRasterDestination(name, label), help_text)


def vector_output(
    name: str, label: str, help_text: str, kind: Any, optional: bool = False, ticked: bool = False
) -> Parameter:
    """`ticked` makes the dialog create an optional output unless the user skips it."""
    parameter = QgsProcessingParameterFeatureSink(name, label, kind, None, optional, ticked or not optional)
    return _with_help(parameter, help_text)


def file_output(
    name: str, label: str, help_text: str, extensions: str, optional: bool = False, ticked: bool = False
) -> Parameter:
    """`extensions` are separated by spaces, and the first is the default."""
    pattern = ";;".join(f"{extension.upper()} files (*.{extension})" for extension in extensions.split())
    parameter = QgsProcessingParameterFileDestination(name, label, pattern, None, optional, ticked or not optional)
    return _with_help(parameter, help_text)


def number_output(name: str, label: str) -> QgsProcessingOutputNumber:
    return QgsProcessingOutputNumber(name, label)


def _number(parameter: Parameter, help_text: str, lowest: float | None) -> Parameter:
    if lowest is not None:
        parameter.setMinimum(lowest)
    return _with_help(parameter, help_text)


def _with_help(parameter: Parameter, help_text: str) -> Parameter:
    parameter.setHelp(help_text)
    return parameter
