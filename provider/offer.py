"""The desktop's one message about missing packages, with the button that installs them."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProcessingAlgRunnerTask, QgsProcessingContext, QgsProcessingFeedback
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QPushButton

from ..algorithms.adapter.wording import tr
from ..core.base.dependencies import INSTALLABLE, SCIPY, install_advice, listed, problem_without_import

_TITLE = "Noisewise"


class InstallOffer:
    def __init__(self, bar: Any) -> None:
        self._bar = bar
        self._message: Any = None
        self._task: Any = None
        self._context, self._feedback = QgsProcessingContext(), QgsProcessingFeedback()

    def show(self) -> None:
        """Offer to install what is missing. No package is imported, so QGIS starts quickly and no old one is loaded."""
        missing = [dependency for dependency in (SCIPY, *INSTALLABLE) if problem_without_import(dependency)]
        if SCIPY in missing:  # the button could not help, so one command installs them all
            text = tr("It needs {}.").format(listed(missing))
            self._say(f"{text} {install_advice(*missing)}", Qgis.MessageLevel.Warning)
        elif missing:
            text = tr("It needs {}. Install downloads up to 100 MB into your profile.")
            self._say(text.format(listed(missing)), Qgis.MessageLevel.Warning, tr("Install"))

    def withdraw(self) -> None:
        if self._task is not None and not sip.isdeleted(self._task):
            self._task.executed.disconnect(self._finish)
            self._task.cancel()
            self._task.waitForFinished()
        self._clear()

    def _install(self) -> None:
        self._say(tr("Installing. You can go on working meanwhile."), Qgis.MessageLevel.Info)
        algorithm = QgsApplication.processingRegistry().algorithmById("noisewise:checkinstallation")
        self._feedback = QgsProcessingFeedback()
        parameters = {"INSTALL": True, "COMPILE": False}
        self._task = QgsProcessingAlgRunnerTask(algorithm, parameters, self._context, self._feedback)
        self._task.executed.connect(self._finish)
        QgsApplication.taskManager().addTask(self._task)

    def _finish(self, succeeded: bool, results: dict[str, Any]) -> None:
        self._task = None
        if not succeeded:
            self._say(tr("The installation was stopped."), Qgis.MessageLevel.Warning, tr("Try again"))
        elif results["ADVICE"]:
            self._say(f"{results['ANSWER']} {results['ADVICE']}", Qgis.MessageLevel.Critical, tr("Try again"))
        else:
            self._say(results["ANSWER"], Qgis.MessageLevel.Success if results["READY"] else Qgis.MessageLevel.Warning)

    def _say(self, text: str, level: Any, button_label: str = "") -> None:
        self._clear()
        self._message = self._bar.createMessage(_TITLE, escape(text, quote=False))
        if button_label:
            button = QPushButton(button_label)
            button.clicked.connect(self._install)
            self._message.layout().addWidget(button)
        self._bar.pushWidget(self._message, level, 0)

    def _clear(self) -> None:
        if self._message is not None and not sip.isdeleted(self._message):
            self._bar.popWidget(self._message)
        self._message = None
