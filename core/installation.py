"""Checking the installation. This module must load whatever is missing."""

from __future__ import annotations

import platform
from collections.abc import Callable
from dataclasses import dataclass

from .about import version
from .dependencies import ESSENTIAL, OPTIONAL, SCIKIT_LEARN, install_advice, status_of
from .progress import Progress
from .report.data import write_json
from .report.page import Page
from .staging import Staging


@dataclass(frozen=True)
class Installation:
    ready: bool
    advice: str


def check_installation(
    host: dict[str, str],
    warm_up: Callable[[Progress], None] | None,
    progress: Progress,
    report: str | None = None,
    json: str | None = None,
) -> Installation:
    """`host` names the calling program and its version. `warm_up` runs if all is well. Problems are not raised."""
    with Staging([report, json]) as staging:
        versions = {"Noisewise": version(), **host, "Python": platform.python_version(), "GDAL": _gdal_version()}
        statuses = {dependency: status_of(dependency) for dependency in (*ESSENTIAL, *OPTIONAL)}
        versions |= {dependency.package: status.version or "none" for dependency, status in statuses.items()}
        progress.info("; ".join(f"{name} {found}" for name, found in versions.items()) + ".")
        advice = []
        for dependency, status in statuses.items():
            if status.problem:
                advice.append(
                    f"{dependency.package} {status.problem}. It is needed {'only ' * (dependency in OPTIONAL)}for "
                    f"{dependency.purpose}. {install_advice(dependency)}"
                )
                (progress.warn if dependency in (*ESSENTIAL, SCIKIT_LEARN) else progress.info)(advice[-1])
        ready = not any(statuses[dependency].problem for dependency in ESSENTIAL)
        if ready and warm_up:
            progress.info("Compiling the algorithms for this computer.")
            warm_up(progress)
        verdict = "Noisewise is ready." if ready else "Noisewise cannot run until the packages below are installed."
        progress.info(verdict if ready else "Noisewise cannot run until these packages are installed.")
        if report:
            page = Page("Noisewise installation", verdict)
            page.facts(versions.items())
            if advice:
                page.heading("What to install")
            for text in advice:
                page.text(text)
            page.write(staging.path(report))
        if json:
            write_json(staging.path(json), "checkinstallation", {"ready": ready, "versions": versions}, progress)
    return Installation(ready, "\n".join(advice))


def _gdal_version() -> str:
    try:
        from osgeo import gdal
    except Exception:  # a broken package may raise anything
        return "none"
    return gdal.__version__
