"""The packages that QGIS does not ship, and how to install them on this system."""

from __future__ import annotations

import importlib
import importlib.util
import os
import re
import shlex
import site
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from pathlib import Path

from .errors import Cancelled, NoisewiseError
from .waiting import loading


@dataclass(frozen=True)
class Dependency:
    module: str
    package: str
    oldest: tuple[int, ...]
    purpose: str
    slow_parts: tuple[str, ...] = ()  # submodules that are imported in the background, so that a cancel is not delayed
    first_untested: tuple[int, ...] = ()  # never installed by us, nor is anything newer

    @property
    def requirement(self) -> str:
        bounds = ((">=", self.oldest), ("<", self.first_untested))
        return self.package + ",".join(sign + ".".join(map(str, bound)) for sign, bound in bounds if bound)


NUMPY = Dependency("numpy", "numpy", (1, 22), "every algorithm")
SCIPY = Dependency("scipy", "scipy", (1, 8), "every algorithm", ("ndimage", "spatial"))
# Debian 12's numba 0.56 runs the same loops 17 to 45 times slower. Any release may drop the private names in jit.py.
NUMBA = Dependency("numba", "numba", (0, 61), "every algorithm", first_untested=(0, 69))
MATPLOTLIB = Dependency("matplotlib", "matplotlib", (3, 5), "the plots in reports", ("figure",))
SCIKIT_LEARN = Dependency("sklearn", "scikit-learn", (1, 2), "training trees and networks", ("tree",))
DISTRIBUTED = Dependency("distributed", "distributed", (2024, 1), "running on a cluster")
ESSENTIAL = (NUMPY, SCIPY, NUMBA, MATPLOTLIB)
OPTIONAL = (SCIKIT_LEARN, DISTRIBUTED)
# Never NumPy or SciPy, which QGIS and its other plugins are built against.
INSTALLABLE = (NUMBA, MATPLOTLIB, SCIKIT_LEARN)
_OFFER = "“Check installation” (checkinstallation) installs it if you set INSTALL. You can also do that by hand. "
_CONDA_INSTEAD = "The signed macOS application may refuse pip's packages; conda-forge's QGIS avoids that. "


@dataclass(frozen=True)
class Status:
    version: str = ""
    problem: str = ""  # completes "The package ..."; empty if it works


def problem_without_import(dependency: Dependency) -> str:
    """Check a package without importing it, because only a restart can replace an old version once it is loaded."""
    try:
        found = importlib.util.find_spec(dependency.module)
    except (ImportError, ValueError):
        found = None
    if found is None:
        return "is not installed"
    # Only the record that lies beside the package describes it.
    beside = [str(Path(found.origin).parent.parent)] if found.origin else []
    versions = [each.version or "" for each in metadata.distributions(name=dependency.package, path=beside)]
    return (
        f"is too old (version {versions[0]})"
        if versions and all(_is_old(each, dependency) for each in versions)
        else ""
    )


def status_of(dependency: Dependency) -> Status:
    if not sys.modules.get(dependency.module) and (problem := problem_without_import(dependency)):
        return Status("".join(re.findall(r"version (.*)\)", problem)), problem)
    try:
        found = str(loading(partial(importlib.import_module, dependency.module)).__version__)
    except Cancelled:
        raise
    except Exception as error:  # a broken package may raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == dependency.module:
            return Status(problem="is not installed")
        return Status(problem=f"is installed but does not load ({type(error).__name__}: {error})")
    if _is_old(found, dependency):
        return Status(found, f"is too old (version {found})")
    return Status(found)


def with_scipy(*parts: str) -> tuple[Dependency, ...]:
    """The essential packages, for a job that loads these slow parts of SciPy too."""
    return NUMPY, replace(SCIPY, slow_parts=(*SCIPY.slow_parts, *parts)), NUMBA, MATPLOTLIB


def require(*dependencies: Dependency) -> None:
    """Refuse to go on, saying what to install, unless all of these work."""
    for dependency in dependencies:
        problem = status_of(dependency).problem
        if problem:
            raise NoisewiseError(refusal(dependency, problem))
        for part in dependency.slow_parts:
            loading(partial(importlib.import_module, f"{dependency.module}.{part}"))


def refusal(dependency: Dependency, problem: str) -> str:
    return (
        f"The Python package {dependency.package} {problem}. Noisewise needs {dependency.requirement} "
        f"for {dependency.purpose}. {_OFFER * (dependency in INSTALLABLE)}{install_advice(dependency)}"
    )


def listed(dependencies: Sequence[Dependency]) -> str:
    *others, last = (dependency.package for dependency in dependencies)
    return f"{', '.join(others)} and {last}" if others else last


def install_advice(*dependencies: Dependency) -> str:
    """Give the install command for this system. It pins NumPy and SciPy, since QGIS is built against them."""
    if sys.version_info < (3, 10):  # noqa: UP036 (old QGIS installers ship Python 3.9)
        return "Install a QGIS whose Python is 3.10 or newer."
    kept = (each for each in (NUMPY, SCIPY) if each not in dependencies)
    held = [f'"{each.package}=={found}"' for each in kept if (found := installed_version(each))]
    needed = " ".join(f'"{each.requirement}"' for each in dependencies)
    wanted = " ".join([needed, *held])
    if Path(sys.prefix, "conda-meta").is_dir():  # named, since a new terminal starts in another environment
        return f'Run this, then restart QGIS: conda install -p "{sys.prefix}" -c conda-forge {needed}'
    if sys.platform == "win32":
        return f"Run this in the OSGeo4W Shell, then restart QGIS: python -m pip install --user --upgrade {wanted}"
    python, flags = python_program(), "--upgrade"
    python = f'"{python}"' if " " in python else python
    if sys.prefix == sys.base_prefix:
        managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
        flags += " --user --break-system-packages" if managed else " --user"
    command = f"{python} -m pip install {flags} {wanted}"
    if application := os.environ.get("FLATPAK_ID"):
        # pip comes with the SDK, which --devel uses, and whose user folder need not be the one that QGIS reads.
        folder = shlex.quote(f"--env=PYTHONUSERBASE={site.getuserbase()}")
        command = f"flatpak run --devel {folder} --command=python3 {application} -m pip install {flags} {wanted}"
    elif not importlib.util.find_spec("pip") and os.path.exists("/etc/debian_version"):
        command = f"sudo apt install python3-pip && {command}"
    return f"{_CONDA_INSTEAD * is_mac_application()}Run this in a terminal, then restart QGIS: {command}"


def is_mac_application() -> bool:
    """Whether Python is the one inside QGIS.app. If signed, it refuses wheels that QGIS itself may load."""
    return ".app/Contents/" in Path(python_program()).as_posix()


def python_program() -> str:
    """Find QGIS's Python program. Inside QGIS, `sys.executable` may be QGIS itself."""
    beside, prefix = Path(sys.executable).parent, Path(sys.prefix)
    name = f"python{sys.version_info.major}.{sys.version_info.minor}"
    # On macOS the launchers beside QGIS set up the bundle's Python; the bare programs do not.
    launchers = [beside / "bin/python3", beside / "python"] if sys.platform == "darwin" else []
    on_windows = [prefix / "python.exe", prefix / "Scripts/python.exe"]
    candidates = (*launchers, prefix / "bin" / name, prefix / "bin/python3", *on_windows)
    return next((str(candidate) for candidate in candidates if candidate.exists()), "python3")


def installed_version(dependency: Dependency) -> str:
    try:
        return getattr(sys.modules.get(dependency.module), "__version__", None) or metadata.version(dependency.package)
    except metadata.PackageNotFoundError:
        return status_of(dependency).version


def is_untested(version: str, dependency: Dependency) -> bool:
    return bool(dependency.first_untested) and _release(version) >= dependency.first_untested


def _is_old(version: str, dependency: Dependency) -> bool:
    return _release(version) < dependency.oldest


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
