"""Running algorithms by id in real QGIS."""

import os

from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
)

_alive = []


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.notes, self.warnings = [], []

    def pushInfo(self, text):
        self.notes.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


class Results(dict):
    """An algorithm's outputs, with its log as `notes` and `warnings` (each one text) and its `context`."""


def start_qgis():
    """Start QGIS unless it is running, and load the plugin as QGIS would."""
    import noisewise

    if QgsApplication.instance() is None:
        _alive.append(QgsApplication([], False))
        QgsApplication.initQgis()
    if QgsApplication.processingRegistry().providerById("noisewise") is None:
        _alive.append(noisewise.classFactory(None))
        _alive[-1].initProcessing()


def run(algorithm_id, feedback=None, **parameters) -> Results:
    """Check the parameters as a dialog does, then run. A refusal raises QgsProcessingException."""
    start_qgis()
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"noisewise:{algorithm_id}")
    unknown = [name for name in parameters if algorithm.parameterDefinition(name) is None]
    assert not unknown, f"{algorithm_id} has no parameter {unknown}"
    parameters = {name: os.fspath(v) if isinstance(v, os.PathLike) else v for name, v in parameters.items()}
    context, log = QgsProcessingContext(), feedback or Log()
    context.setProject(QgsProject.instance())
    accepted, message = algorithm.checkParameterValues(parameters, context)
    if not accepted:
        raise QgsProcessingException(message)
    results = Results(algorithm.run(parameters, context, log, {}, False)[0])
    results.notes, results.warnings, results.context = "\n".join(log.notes), "\n".join(log.warnings), context
    return results
