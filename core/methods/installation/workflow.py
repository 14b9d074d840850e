"""Checking and completing the installation. This module must load even when packages are missing."""

from __future__ import annotations

import platform
import sys
from collections.abc import Callable
from dataclasses import dataclass

from ...base.about import version
from ...base.dependencies import (
    DISTRIBUTED,
    ESSENTIAL,
    INSTALLABLE,
    NUMBA,
    OPTIONAL,
    SCIKIT_LEARN,
    Dependency,
    Status,
    install_advice,
    listed,
    problem_without_import,
)
from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.files.staging import Staging
from ...data.report.data import write_json
from ...data.report.page import Page
from .packages import Crashed, Packages, TooNew
from .trial import tried_status

_UNTRIED = " Compiled code could not be tried outside QGIS, so save your project before the first run."


@dataclass(frozen=True)
class Installation:
    ready: bool
    advice: str
    answer: str  # one sentence


def check_installation(
    host: dict[str, str],
    warm_up: Callable[[Progress], None] | None,
    progress: Progress,
    report: str | None = None,
    json: str | None = None,
    *,
    packages: Packages | None = None,
    install: bool = False,
    wheels: str | None = None,
) -> Installation:
    """`host` names the calling program and its version. `warm_up` runs if all is well. Problems are not raised.

    With `install`, what is missing goes into `packages`: from the folder `wheels`, or else from pip's own index.
    """
    with Staging([report, json]) as staging:
        versions = {"Noisewise": version(), **host, "Python": platform.python_version(), "GDAL": _gdal_version()}
        statuses, result = _examine(packages, install, wheels, progress)
        versions |= {dependency.package: status.version or "none" for dependency, status in statuses.items()}
        progress.info("; ".join(f"{name} {found}" for name, found in versions.items()) + ".")
        if statuses and statuses[DISTRIBUTED].problem:
            progress.info(f"distributed {statuses[DISTRIBUTED].problem}. It is needed only for {DISTRIBUTED.purpose}.")
        for line in result.advice.splitlines():
            progress.warn("installation_problem", line)
        if result.ready and warm_up:
            progress.info("Compiling the algorithms for this computer.")
            warm_up(progress)
        if report:
            page = Page("Noisewise installation")
            page.conclude(result.answer)
            page.facts(versions.items())
            page.write(staging.path(report), progress)
        if json:
            write_json(staging.path(json), "checkinstallation", {"ready": result.ready, "versions": versions}, progress)
    progress.info(result.answer)
    return result


def _examine(
    packages: Packages | None, install: bool, wheels: str | None, progress: Progress
) -> tuple[dict[Dependency, Status], Installation]:
    advice = []
    try:
        if packages and install and sys.version_info >= (3, 10) and (wanted := _lacking(packages, progress)):
            progress.info(f"Installing {listed(wanted)} into “{packages.folder}”.")
            if not packages.install(wanted, wheels, progress):
                answer = "Restart QGIS to finish: the packages are installed, but older ones were already loaded."
                return {}, Installation(False, "", answer)
    except Crashed as error:
        return {}, Installation(False, f"Nothing was installed. {error}", "Noisewise cannot run on this system.")
    except NoisewiseError as error:
        advice.append(f"Nothing was installed. {error}")
    try:
        is_untried = packages is not None and not packages.require_compiler(progress)
    except TooNew:
        is_untried = True  # it is reported below, with the other packages
    except Crashed as error:
        return {}, Installation(False, "\n".join([*advice, str(error)]), "Noisewise cannot run on this system.")

    statuses = {dependency: tried_status(dependency) for dependency in (*ESSENTIAL, *OPTIONAL)}
    lacking = [dependency for dependency in (*ESSENTIAL, SCIKIT_LEARN) if statuses[dependency].problem]
    caution = _UNTRIED * (is_untried and not statuses[NUMBA].problem)
    if not lacking:
        return statuses, Installation(True, "", f"Noisewise is ready.{caution}")
    advice += [
        f"{each.package} {statuses[each].problem}. It is needed {'only ' * (each in OPTIONAL)}for {each.purpose}."
        for each in lacking
    ]
    advice.append(install_advice(*lacking))
    can_install = packages and not install and set(lacking) <= set(INSTALLABLE)
    remedy = ": run this check again with “Install what is missing” (INSTALL)" if can_install else ""
    if lacking == [SCIKIT_LEARN]:
        answer = f"Noisewise is ready, but needs scikit-learn for {SCIKIT_LEARN.purpose}{remedy}.{caution}"
    else:
        answer = f"Noisewise cannot run without {listed([each for each in lacking if each in ESSENTIAL])}{remedy}."
    return statuses, Installation(lacking == [SCIKIT_LEARN], "\n".join(advice), answer)


def _lacking(packages: Packages, progress: Progress) -> list[Dependency]:
    """Find the missing packages in a child process, so that this one imports none that will be replaced."""
    try:
        found = packages.statuses(INSTALLABLE, progress)
    except Crashed:
        return [each for each in INSTALLABLE if each == NUMBA or problem_without_import(each)]  # a wheel may do better
    return [each for each in INSTALLABLE if (found[each].problem if found else problem_without_import(each))]


def _gdal_version() -> str:
    try:
        from osgeo import gdal
    except Exception:  # a broken package may raise anything
        return "none"
    return gdal.__version__
