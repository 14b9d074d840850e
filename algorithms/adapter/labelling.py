"""The form and symbols for labelling a sample. They hide the map's class, so that it cannot bias the labels."""

from __future__ import annotations

import os

from qgis.core import (
    QgsAttributeEditorField,
    QgsEditFormConfig,
    QgsEditorWidgetSetup,
    QgsRuleBasedRenderer,
    QgsVectorLayer,
)

from ...core.base.errors import NoisewiseError
from ...core.data.labels.legend import Legend, label_key
from ...core.methods.accuracy.sample_options import FIELDS, MAP_FIELD, NUMBER_FIELD, REFERENCE_FIELD
from .feature_input import is_sample, label_of
from .layer_files import open_vector
from .styles import Style, ring
from .wording import tr

_NULL = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"  # what QGIS's drop-down stores as NULL
_ADDED_BY_FORMATS = {"fid", "ogc_fid", "gml_id", "id", "tessellate", "extrude", "visibility"}


def refuse_labelled(destination: str, can_replace: bool) -> None:
    """Refuse to overwrite a sample that has labels, in `reference` or in a field that the user added."""
    layer = open_vector(destination) if os.path.isfile(destination.partition("|")[0]) else None
    if layer is None or not layer.isValid() or not is_sample(layer):
        return
    ours = {name for name, _ in FIELDS if name != REFERENCE_FIELD} | _ADDED_BY_FORMATS
    fields = [name for name in layer.fields().names() if name.lower() not in ours]
    if count := sum(
        any(label_key(label_of(each, name)) is not None for name in fields) for each in layer.getFeatures()
    ):
        raise NoisewiseError(
            f"“{destination}” is a sample with {count:,} labelled points, which replacing it would lose. Choose "
            f"another name{', or turn REPLACE on' * can_replace}."
        )


def labelling_form(legend: Legend) -> Style:
    def apply(layer: QgsVectorLayer) -> None:
        index = layer.fields().lookupField
        choices = [{tr("(not labelled)"): _NULL}]
        choices += [
            {c.name if legend.names.count(c.name) == 1 else f"{c.name} ({c.code})": str(c.code)} for c in legend.classes
        ]
        layer.setEditorWidgetSetup(index(REFERENCE_FIELD), QgsEditorWidgetSetup("ValueMap", {"map": choices}))
        layer.setEditorWidgetSetup(index(MAP_FIELD), QgsEditorWidgetSetup("Hidden", {}))
        form = layer.editFormConfig()
        form.setLayout(QgsEditFormConfig.EditorLayout.TabLayout)
        form.clearTabs()
        for name in (NUMBER_FIELD, REFERENCE_FIELD):
            form.addTab(QgsAttributeEditorField(name, index(name), form.invisibleRootContainer()))
        for name in (NUMBER_FIELD, MAP_FIELD):
            form.setReadOnly(index(name), True)
        layer.setEditFormConfig(form)
        table = layer.attributeTableConfig()
        table.update(layer.fields())
        for position, column in enumerate(table.columns()):
            table.setColumnHidden(position, column.name not in (NUMBER_FIELD, REFERENCE_FIELD))
        layer.setAttributeTableConfig(table)
        layer.setDisplayExpression(f'"{NUMBER_FIELD}"')
        layer.setRenderer(_progress_symbols())

    return apply


def _progress_symbols() -> QgsRuleBasedRenderer:
    """Draw the points as rings, so that the pixel to be labelled shows through."""
    root = QgsRuleBasedRenderer.Rule(None)
    for label, test, colour in ((tr("To label"), "IS NULL", "#ffd60a"), (tr("Labelled"), "IS NOT NULL", "#00c2ff")):
        symbol = ring(colour, width=0.4, size=3)
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, f'"{REFERENCE_FIELD}" {test}', label))
    return QgsRuleBasedRenderer(root)
