"""Layers in the project: releasing those whose files a run replaces, and ordering those that it loads."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsMapLayer, QgsMapLayerStyle, QgsProcessingContext, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QThread, pyqtSignal

from ...core.base.errors import NoisewiseError
from ...core.data.files.sidecars import same_file
from .layer_files import LayerFile

_WAIT_SECONDS = 5
# A raster's height in the layer tree, by its renderer. Images are at 0, and features at 3.
_HEIGHTS = {"singlebandpseudocolor": 1, "paletted": 2}
_LOADED = "noisewise/heights"


class _MainThread(QObject):
    """A project's layers belong to the main thread, where this object is made as the toolbox loads."""

    _posted = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self._posted.connect(self._run, Qt.ConnectionType.QueuedConnection)

    def call(self, work: Callable[[], object], may_skip: bool = True) -> None:
        """Run `work` there and wait. A script may keep that thread waiting for this one, so the wait is limited."""
        if QThread.currentThread() == self.thread():
            work()
            return
        future: futures.Future[object] = futures.Future()
        self._posted.emit((future, work))
        futures.wait([future], _WAIT_SECONDS)
        if future.done() or future.running() or (may_skip and not future.cancel()):
            future.result()

    def _run(self, posted: tuple[futures.Future[object], Callable[[], object]]) -> None:
        future, work = posted
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)


_main_thread = _MainThread()


@dataclass(frozen=True)
class _Detached:
    layer: Any
    source: str
    style: QgsMapLayerStyle

    @classmethod
    def of(cls, layer: Any) -> _Detached:
        style, source = QgsMapLayerStyle(), layer.source()
        style.readFromLayer(layer)
        if isinstance(layer, QgsVectorLayer):
            layer.reload()  # closes the connections that QGIS keeps for its next drawing
        # Closing also writes the old statistics, which must not land beside the new file.
        layer.setDataSource(os.devnull, layer.name(), layer.providerType())
        return cls(layer, source, style)

    def attach(self) -> None:
        if not sip.isdeleted(self.layer):
            self.layer.setDataSource(self.source, self.layer.name(), self.layer.providerType())
            self.style.writeToLayer(self.layer)
            self.layer.triggerRepaint()


class LoadedLayers:
    """The layers that show any of `targets`. A target with a layer's name is that layer of its file alone."""

    def __init__(self, context: QgsProcessingContext, targets: list[LayerFile]) -> None:
        self._context = context
        self._targets = [target for target in targets if os.path.exists(target.path)]

    def refuse_edited(self) -> None:
        def check(layers: list[QgsMapLayer]) -> None:
            for layer in layers:
                if isinstance(layer, QgsVectorLayer) and layer.isEditable():
                    raise NoisewiseError(
                        f"An output would replace the layer “{layer.name()}”, which is being edited. Save and stop "
                        "editing, or choose another name."
                    )

        self._visit(self._targets, check)

    @contextmanager
    def released(self) -> Iterator[None]:
        """Close the layers' files, which Windows cannot replace while they are open, and then open them anew."""
        self.refuse_edited()
        own: list[_Detached] = []
        shown: list[_Detached] = []

        def detach(layers: list[QgsMapLayer]) -> None:
            for layer in layers:
                (shown if layer.thread() == _main_thread.thread() else own).append(_Detached.of(layer))

        try:
            self._visit(self._targets, detach)
            yield
        finally:
            _attach(own)
            if shown:
                _main_thread.call(lambda: _attach(shown), may_skip=False)

    def restyle(self, target: LayerFile, style: Callable[[Any], None]) -> None:
        def apply(layers: list[QgsMapLayer]) -> None:
            for layer in layers:
                if layer.isValid():
                    style(layer)
                    layer.emitStyleChanged()
                    layer.triggerRepaint()

        self._visit([target] if target in self._targets else [], apply)

    def _visit(self, targets: list[LayerFile], visit: Callable[[list[QgsMapLayer]], None]) -> None:
        def within(store: Any) -> None:
            visit([layer for layer in store.mapLayers().values() if any(_shows(layer, each) for each in targets)])

        if targets:
            within(self._context.temporaryLayerStore())
            project = self._context.project() or QgsProject.instance()
            if project.count():
                _main_thread.call(lambda: within(project))


def _attach(entries: list[_Detached]) -> None:
    for entry in entries:
        entry.attach()


def _shows(layer: QgsMapLayer, target: LayerFile) -> bool:
    if not isinstance(layer, (QgsRasterLayer, QgsVectorLayer)):
        return False
    file = LayerFile.of(layer)
    return bool(file.path) and same_file(file.path, target.path) and (not target.layer or file.is_layer(target.layer))


def move_into_order(layer: Any, context: QgsProcessingContext) -> None:
    """Move a layer that was just loaded to its place among the others of its run, or of its model's run.

    QGIS loads results in the order of their paths, which for temporary files is random.
    """
    node = context.project().layerTreeRoot().findLayer(layer.id()) if context.project() else None
    if node is None:
        return
    height = _HEIGHTS.get(layer.renderer().type(), 0) if isinstance(layer, QgsRasterLayer) else 3
    store = context.temporaryLayerStore()  # lives as long as the run
    heights = {**(store.property(_LOADED) or {}), layer.id(): height}
    store.setProperty(_LOADED, heights)
    group = node.parent()
    others = [heights.get(getattr(each, "layerId", str)(), height) for each in group.children()]
    here = group.children().index(node)
    below_higher = [place + 1 for place, other in enumerate(others) if other > height and place > here]
    above_lower = [place for place, other in enumerate(others) if other < height and place < here]
    if places := below_higher[-1:] or above_lower[:1]:
        group.insertChildNode(places[0], node.clone())
        group.removeChildNode(node)
