from __future__ import annotations

from qgis.core import Qgis, QgsProcessingOutputBoolean, QgsProcessingOutputString

from ...core.methods.installation.workflow import check_installation
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr
from ..adapter.own_packages import own_packages
from .warmup import warm_up


class CheckInstallation(Algorithm):
    help_page = "install"
    needs = ()
    title = tr("Check installation")
    summary = tr(
        "Checks the Python packages that Noisewise needs, and can install those that are missing or too old. Run "
        "it once after installing or upgrading.\n"
        "They go into a folder in your QGIS profile. NumPy, SciPy and the rest of QGIS stay as they are.\n"
        "It also compiles the algorithms for this computer, which takes a few minutes, so that their first "
        "real run starts at once."
    )
    keywords = tr("dependencies, numba, scikit-learn, install, versions, compile, diagnose, setup")

    def declare(self) -> list[p.Parameter]:
        return [
            p.flag(
                "INSTALL",
                tr("Install what is missing"),
                tr("pip downloads up to 100 MB into your QGIS profile."),
                False,
            ),
            p.flag(
                "COMPILE",
                tr("Compile ahead of first use"),
                tr("Otherwise each algorithm compiles when first run."),
                True,
            ),
            *p.advanced(
                p.folder(
                    "WHEELS", tr("Folder of wheels"), tr("Installs from these files, on a computer with no network.")
                )
            ),
            *parameter_sets.reports(main=True),
            QgsProcessingOutputBoolean("READY", tr("Whether all essential packages work")),
            QgsProcessingOutputString("ADVICE", tr("What to install")),
            QgsProcessingOutputString("ANSWER", tr("The outcome in a sentence")),
        ]

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        result = check_installation(
            {"QGIS": Qgis.version()},
            warm_up if given.flag("COMPILE") else None,
            progress,
            *outputs.report_paths(),
            packages=own_packages(),
            install=given.flag("INSTALL"),
            wheels=given.file("WHEELS"),
        )
        outputs.numbers(READY=result.ready, ADVICE=result.advice, ANSWER=result.answer)
