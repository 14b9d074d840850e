"""Installing packages into a folder of our own, and trying them in a child process before QGIS loads them."""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import json
import os
import re
import shutil
import sys
import sysconfig
import time
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...base.dependencies import (
    NUMBA,
    NUMPY,
    SCIPY,
    Dependency,
    Status,
    installed_version,
    is_mac_application,
    is_untested,
    refusal,
)
from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.files.replacing import new_folder
from . import trial

# Runs QGIS's Python with these arguments and this search path. Gives its exit code and all that it printed.
RunPython = Callable[[Sequence[str], Sequence[str], Progress], tuple[int, str]]

_PARTIAL, _ABANDONED_AFTER_SECONDS = ".partial", 24 * 3600
_OFFLINE = "The package index cannot be reached; check the network and its proxy"
_PIP_FAILURES = (
    (r"No module named '?pip", "QGIS's Python has no pip"),
    (r"No space left", "The disk is full"),
    (r"ConnectionError|ProxyError|SSLError|Connection broken|Max retries|timed out|incomplete.download", _OFFLINE),
)
_UNRESOLVED = r"No matching distribution|ResolutionImpossible|conflict"
_compiled: dict[Path, bool] = {}  # by marker file, so that a session tests only once


class Crashed(NoisewiseError):
    """The child process died, as QGIS would have."""

    def __init__(self) -> None:
        super().__init__(
            "Compiled code crashed in a trial process, so Noisewise will not run it in QGIS. This system may forbid "
            "such code, or its numba may not suit it. A QGIS from conda-forge, with its own numba, avoids both."
        )


class TooNew(NoisewiseError):
    """This numba lacks what our kernels use."""


@dataclass(frozen=True)
class Packages:
    """Each installation is one folder under `root`, which gets its name only when it is whole and works."""

    root: Path
    run_python: RunPython

    @property
    def folder(self) -> Path:
        """The folder for this Python and NumPy. Wheels installed for other versions are not reused."""
        numpy = ".".join(installed_version(NUMPY).split(".")[:2])
        return self.root / f"{sys.implementation.cache_tag}-{sysconfig.get_platform()}-numpy{numpy}"

    def activate(self) -> None:
        """Put the installed folders on `sys.path`, newest first, ahead of the system's possibly older numba."""
        for folder in sorted(self.folder.glob("[0-9]" * 4)):
            if str(folder) not in sys.path:
                sys.path.insert(0, str(folder))
        importlib.invalidate_caches()

    def statuses(
        self, wanted: Sequence[Dependency], progress: Progress, ahead: Sequence[str] = ()
    ) -> dict[Dependency, Status] | None:
        """Check packages in a child process. Return None if that is not possible, and raise `Crashed` if it dies."""
        if is_mac_application():
            return None
        arguments = ["-m", trial.__name__, *(dependency.module for dependency in wanted)]
        lines = self.run_python(arguments, [*ahead, *sys.path], progress)[1].splitlines()
        if trial.STARTED not in lines:
            return None
        if trial.FINISHED not in lines:
            raise Crashed
        found = dict(json.loads(line.removeprefix(trial.STATUS)) for line in lines if line.startswith(trial.STATUS))
        return {dependency: Status(**found[dependency.module]) for dependency in wanted}

    def require_compiler(self, progress: Progress) -> bool:
        """Refuse if compiling kills a process or numba is too new. Returns whether it has been seen to compile."""
        if (marker := self._marker_file()) is None:
            return False
        if marker not in _compiled and not marker.exists():
            found = self.statuses([NUMBA], progress)
            if found and found[NUMBA].problem and is_untested(found[NUMBA].version, NUMBA):
                raise TooNew(refusal(NUMBA, found[NUMBA].problem))
            _compiled[marker] = found is not None and not found[NUMBA].problem
            if _compiled[marker]:
                with suppress(OSError):
                    marker.parent.mkdir(parents=True, exist_ok=True)
                    marker.touch()
        return _compiled.get(marker, True)

    def install(self, wanted: Sequence[Dependency], wheels: str | None, progress: Progress) -> bool:
        """Install all of them or none. Returns whether they can be used without a restart."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            for earlier in self.folder.glob(f"*{_PARTIAL}"):
                if time.time() - earlier.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    shutil.rmtree(earlier, ignore_errors=True)
            work = new_folder(self.folder, "", _PARTIAL)
            try:
                target = self._download(wanted, wheels, work, progress)
                progress.info("Checking the new packages.")
                for dependency, status in (self.statuses(wanted, progress, [str(target)]) or {}).items():
                    if status.problem:
                        raise NoisewiseError(f"The new {dependency.package} {status.problem}.")
                number = max((int(each.name) for each in self.folder.glob("[0-9]" * 4)), default=0) + 1
                target.rename(self.folder / f"{number:04}")
            finally:
                shutil.rmtree(work, ignore_errors=True)
        except OSError as error:
            raise NoisewiseError(f"Cannot write to “{self.root}”: {error.strerror or error}.") from error
        # Compiled modules cannot be unloaded, and old ones must not meet the new.
        compiled = {dependency.module for dependency in wanted} | ({"llvmlite"} if NUMBA in wanted else set())
        if any(module and name.partition(".")[0] in compiled for name, module in list(sys.modules.items())):
            return False
        self.activate()
        return True

    def _download(self, wanted: Sequence[Dependency], wheels: str | None, work: Path, progress: Progress) -> Path:
        target, log = work / "packages", work / "pip.log"
        arguments = ["-m", "pip", "install", "--only-binary=:all:", "--target", str(target), "--no-user", "--no-input"]
        arguments += ["--disable-pip-version-check", "--no-warn-conflicts", "--no-compile", "--retries", "2"]
        arguments += ["--log", str(log)]
        arguments += ["--no-index", "--find-links", wheels] if wheels else []
        arguments += [
            *(each.requirement for each in wanted),
            *(_placeholder_wheel(each, work) for each in (NUMPY, SCIPY)),
        ]
        code, output = self.run_python(arguments, sys.path, progress)
        if code:
            raise NoisewiseError(_cause_of_failure(output, log, wanted, wheels) + ".")
        for held in (NUMPY, SCIPY):
            for record in target.glob(f"{held.package}-*.dist-info"):
                shutil.rmtree(record)
            if any(target.glob(held.module)) or any(target.glob(f"{held.module}.*")):
                raise NoisewiseError(f"A wheel brought its own {held.package}, which would hide that of QGIS.")
        return target

    def _marker_file(self) -> Path | None:
        """Name the marker file that records a successful trial of this numba. Return None without numba."""
        try:
            found = importlib.util.find_spec(NUMBA.module)
            origin = found.origin or "" if found else ""
            facts = (sys.version, sys.executable, origin, os.stat(origin).st_mtime_ns)
        except (OSError, ImportError, ValueError):
            return None
        return self.root / f"compiles-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"


def _cause_of_failure(output: str, log: Path, wanted: Sequence[Dependency], wheels: str | None) -> str:
    for pattern, cause in _PIP_FAILURES:
        if re.search(pattern, output, re.IGNORECASE):
            return cause
    if not re.search(_UNRESOLVED, output):
        last = output.strip().splitlines()[-1:] or ["no reason given"]
        return f"pip failed: {last[0].rstrip('.')}"
    # pip's words for a network fault vary, but its log names every file that an index listed, suitable or not.
    names = "|".join(each.package.replace("-", "[-_]") for each in wanted)
    if wheels or (log.exists() and re.search(rf"({names})-\d\S*\.(whl|tar\.gz)", log.read_text("utf-8", "replace"))):
        return "There is no wheel that suits this Python and its NumPy"
    return _OFFLINE


def _placeholder_wheel(dependency: Dependency, folder: Path) -> str:
    """Write an empty wheel of the version that QGIS has, so that pip picks compatible wheels and keeps it."""
    release = re.match(r"\d+(\.\d+)*", installed_version(dependency))
    if not release:
        raise NoisewiseError(f"QGIS has no {dependency.package}, and Noisewise never installs that.")
    name = f"{dependency.package}-{release[0]}"
    files = {
        "METADATA": f"Metadata-Version: 2.1\nName: {dependency.package}\nVersion: {release[0]}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(path := folder / f"{name}-py3-none-any.whl", "w") as wheel:
        for file, text in files.items():
            wheel.writestr(f"{name}.dist-info/{file}", text)
    return str(path)
