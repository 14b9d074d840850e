"""What all algorithms share: identity, help, checking options, and running a workflow inside QGIS."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
    QgsProcessingParameterDefinition,
)
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QIcon

from ...core.base import dependencies
from ...core.base.about import PACKAGE_FOLDER
from ...core.base.errors import Cancelled, NoisewiseError
from ...core.base.progress import Progress
from ...core.base.settings import use_settings
from ...core.base.waiting import cancellable
from .command import request_of
from .inputs import Inputs
from .opening import open_gdal_names, require_openable
from .outputs import Outputs
from .own_packages import own_packages
from .settings import stored_settings
from .wording import log_plain_dialog, tr, with_labels


def _group_titles() -> dict[str, str]:
    return {
        "preparation": tr("Prepare imagery"),
        "classification": tr("Map land cover"),
        "change": tr("Map change"),
        "accuracy": tr("Assess accuracy"),
        "boundaries": tr("Find edges and boundaries"),
        "detection": tr("Detect objects"),
        "study": tr("Study and simulate"),
        "support": tr("Support"),
    }


class Algorithm(QgsProcessingAlgorithm):
    """An algorithm's file name is its id, and its folder is its group.

    The toolbox must load without numba or scikit-learn, so `execute` imports its workflow when it runs. At the
    top of the file, import from `core` only options and other modules that need no more than Python itself.
    """

    title: str  # in the toolbox
    summary: str  # what it does and when to use it, as plain paragraphs
    keywords: str  # for the toolbox's search, separated by commas
    help_page = "index"  # in help/, without the extension
    needs: tuple[dependencies.Dependency, ...] = dependencies.ESSENTIAL
    writes_virtual_rasters = False  # whether an output may be a .vrt

    def declare(self) -> list[Any]:
        """Parameters and number outputs, in the dialog's order."""
        raise NotImplementedError

    def options(self, given: Inputs) -> Any:
        """The workflow's options. Making them checks them, so the dialog can refuse before any work."""
        return None

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        """Call one workflow, then hand its results to `outputs`."""
        raise NotImplementedError

    def name(self) -> str:
        return type(self).__module__.split(".")[-1]

    def displayName(self) -> str:
        return self.title

    def groupId(self) -> str:
        return type(self).__module__.split(".")[-2]

    def group(self) -> str:
        return _group_titles()[self.groupId()]

    def tags(self) -> list[str]:
        return [word.strip() for word in self.keywords.split(",")]

    def shortDescription(self) -> str:
        return self.summary.split(". ")[0].split("\n")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        return escape(self.summary, quote=False)

    def helpUrl(self) -> str:
        # The zip carries the manual as HTML too; a checkout has only the Markdown.
        page = PACKAGE_FOLDER / "help" / f"{self.help_page}.html"
        return QUrl.fromLocalFile(str(page if page.exists() else page.with_suffix(".md"))).toString()

    def icon(self) -> QIcon:
        return self.provider().icon() if self.provider() else super().icon()

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        try:
            from .dialog.window import Dialog
        except ImportError as error:  # a QGIS that has moved Processing's dialog shows its own
            log_plain_dialog(error)
            return None
        return Dialog(self, parent)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        for item in self.declare():
            if isinstance(item, QgsProcessingOutputDefinition):
                self.addOutput(item)
            elif isinstance(item, QgsProcessingParameterDefinition):
                self.addParameter(item)

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        parameters = open_gdal_names(self, parameters)
        # QGIS refuses BANDS as qgis_process passes them, in one text; `Inputs` checks them instead.
        accepted, message = super().checkParameterValues({**parameters, "BANDS": None}, context)
        try:
            if accepted:
                given = Inputs(self, parameters, context, Progress())
                given.require_readable()
                self.options(given)
            else:
                require_openable(self, parameters, context)
        except NoisewiseError as error:
            return False, with_labels(self, str(error))
        return accepted, message

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        feedback = feedback or QgsProcessingFeedback()
        progress = Progress(
            on_fraction=lambda fraction: feedback.setProgress(100 * fraction),
            on_info=feedback.pushInfo,
            on_warning=feedback.pushWarning,
            is_cancelled=feedback.isCanceled,
            reword=partial(with_labels, self),
        )
        given = Inputs(self, open_gdal_names(self, parameters), context, progress)
        try:
            with cancellable(progress):
                outputs = self._run(parameters, context, given, progress)
        except Cancelled:
            refusal = tr("Cancelled. No output was written.")
        except NoisewiseError as error:
            refusal = with_labels(self, str(error))
        else:
            progress.on_fraction(1.0)
            return outputs.results
        # QGIS never frees this exception. Raised inside the handler, it would keep the job's arrays and open files.
        raise QgsProcessingException(refusal)

    def _run(
        self, parameters: dict[str, Any], context: QgsProcessingContext, given: Inputs, progress: Progress
    ) -> Outputs:
        given.require_readable()  # a model does not check its steps' values
        if dependencies.NUMBA in self.needs:
            own_packages().require_compiler(progress)
        for dependency in self.needs:
            if dependency != dependencies.MATPLOTLIB or given.has("OUTPUT_REPORT"):
                dependencies.require(dependency)
            progress.check()
        outputs = Outputs(self, parameters, context, given, progress)
        if outputs.wanted("OUTPUT_REPORT"):
            progress = replace(progress, request=request_of(self, parameters, context, given, outputs.results))
        with use_settings(stored_settings()), outputs:
            self._execute_noting_compilation(given, outputs, progress)
        return outputs

    def _execute_noting_compilation(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        if dependencies.NUMBA not in self.needs:
            self.execute(given, outputs, progress)
            return
        from ...core.base.compiled.jit import on_compile

        log_only = Progress(on_info=progress.on_info)
        with on_compile(lambda: log_only.info(tr("Compiling for this computer. Later runs start at once."))):
            self.execute(given, outputs, progress)
