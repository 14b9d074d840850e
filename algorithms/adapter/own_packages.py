"""The plugin's folder of packages in the QGIS profile, and running QGIS's Python as a child process."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QProcess, QProcessEnvironment

from ...core.base.dependencies import python_program
from ...core.base.progress import Progress
from ...core.methods.installation.packages import Packages

_POLL_MILLISECONDS = 100


def own_packages() -> Packages:
    """Locate the packages in the QGIS profile, because an upgrade replaces the plugin's own folder."""
    return Packages(Path(QgsApplication.qgisSettingsDirPath()).absolute() / "noisewise", _run_python)


def _run_python(arguments: Sequence[str], search_path: Sequence[str], progress: Progress) -> tuple[int, str]:
    environment = QProcessEnvironment.systemEnvironment()
    environment.insert("PYTHONPATH", os.pathsep.join(filter(None, search_path)))
    environment.insert("PYTHONIOENCODING", "utf-8")
    environment.insert("PYTHONSAFEPATH", "1")  # or a stray pip.py in the working folder would run
    process = QProcess()
    process.setProcessEnvironment(environment)
    process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
    process.start(python_program(), list(arguments))
    if not process.waitForStarted():
        return 1, f"{python_program()} cannot be started"
    process.closeWriteChannel()
    try:
        while process.state() != QProcess.ProcessState.NotRunning:
            process.waitForFinished(_POLL_MILLISECONDS)
            progress.check()
    finally:
        process.kill()
        process.waitForFinished()
    has_crashed = process.exitStatus() != QProcess.ExitStatus.NormalExit
    return 1 if has_crashed else process.exitCode(), bytes(process.readAll()).decode("utf-8", "replace")
