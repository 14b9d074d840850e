"""The packages that QGIS does not ship, and how to install them on this system."""

from __future__ import annotations

import importlib
import os
import re
import sys
import sysconfig
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from .errors import NoisewiseError


@dataclass(frozen=True)
class Dependency:
    module: str
    package: str
    oldest: tuple[int, ...]
    purpose: str

    @property
    def requirement(self) -> str:
        return f"{self.package}>={'.'.join(map(str, self.oldest))}"


NUMPY = Dependency("numpy", "numpy", (1, 22), "every algorithm")
SCIPY = Dependency("scipy", "scipy", (1, 8), "every algorithm")
# Debian 12's numba 0.56 runs the same loops 17 to 45 times slower.
NUMBA = Dependency("numba", "numba", (0, 61), "every algorithm")
MATPLOTLIB = Dependency("matplotlib", "matplotlib", (3, 5), "the plots in reports")
SCIKIT_LEARN = Dependency("sklearn", "scikit-learn", (1, 2), "training forests and networks")
DISTRIBUTED = Dependency("distributed", "distributed", (2024, 1), "running on a cluster")
ESSENTIAL = (NUMPY, SCIPY, NUMBA, MATPLOTLIB)
OPTIONAL = (SCIKIT_LEARN, DISTRIBUTED)


@dataclass(frozen=True)
class Status:
    version: str = ""
    problem: str = ""  # completes "The package ..."; empty if it works


def status_of(dependency: Dependency) -> Status:
    try:
        found = str(importlib.import_module(dependency.module).__version__)
    except Exception as error:  # a broken package may raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == dependency.module:
            return Status(problem="is not installed")
        return Status(problem=f"is installed but does not load ({type(error).__name__}: {error})")
    if tuple(map(int, re.findall(r"\d+", found)[:2])) < dependency.oldest:
        return Status(found, f"is too old (version {found})")
    return Status(found)


def require(*dependencies: Dependency) -> None:
    """Refuse to go on, saying what to install, unless all of these work."""
    for dependency in dependencies:
        problem = status_of(dependency).problem
        if problem:
            raise NoisewiseError(
                f"The Python package {dependency.package} {problem}. Noisewise needs {dependency.requirement} "
                f"for {dependency.purpose}. {install_advice(dependency)}"
            )


def install_advice(dependency: Dependency) -> str:
    """The command for this system. It holds NumPy and SciPy as they are, since QGIS is built against them."""
    if sys.version_info < (3, 10):  # noqa: UP036 (old QGIS installers ship Python 3.9)
        return "Install a QGIS whose Python is 3.10 or newer."
    held = [
        f"{name}=={found}" for name in ("numpy", "scipy") if name != dependency.package and (found := _version(name))
    ]
    wanted = " ".join(f'"{item}"' for item in (dependency.requirement, *held))
    if Path(sys.prefix, "conda-meta").is_dir():
        return f'Run this, then restart QGIS: conda install -c conda-forge "{dependency.requirement}"'
    if sys.platform == "win32":
        return f"Run this in the OSGeo4W Shell, then restart QGIS: python -m pip install --user --upgrade {wanted}"
    python, flags = _python_program(), "--upgrade"
    if sys.prefix == sys.base_prefix:
        managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
        flags += " --user --break-system-packages" if managed else " --user"
    command = f"{python} -m pip install {flags} {wanted}"
    if not _version("pip") and os.path.exists("/etc/debian_version"):
        command = f"sudo apt install python3-pip && {command}"
    return f"Run this in a terminal, then restart QGIS: {command}"


def _python_program() -> str:
    """Inside QGIS, `sys.executable` may be QGIS itself."""
    beside = Path(sys.executable).parent
    name = f"python{sys.version_info.major}.{sys.version_info.minor}"
    # On macOS the launchers beside QGIS set up the bundle's Python; the bare programs do not.
    launchers = [beside / "bin/python3", beside / "python"] if sys.platform == "darwin" else []
    for candidate in (*launchers, Path(sys.prefix, "bin", name), Path(sys.prefix, "bin/python3")):
        if candidate.exists():
            return f'"{candidate}"' if " " in str(candidate) else str(candidate)
    return "python3"


def _version(package: str) -> str:
    loaded = sys.modules.get(package)
    try:
        return getattr(loaded, "__version__", None) or metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""
