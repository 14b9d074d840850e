"""The child process that checks the packages and compiles a loop, so that a crash cannot close QGIS."""

from __future__ import annotations

import json
import sys
from dataclasses import asdict

from ...base.dependencies import INSTALLABLE, NUMBA, Dependency, Status, is_untested, status_of
from ...base.errors import Cancelled

STARTED, STATUS, FINISHED = "noisewise started", "noisewise status ", "noisewise finished"


def tried_status(dependency: Dependency) -> Status:
    """Check a package. A numba newer than any tested must also run a kernel, since we use its private names."""
    status = status_of(dependency)
    if dependency == NUMBA and is_untested(status.version, NUMBA) and (failure := _kernel_error()):
        return Status(status.version, f"is too new (version {status.version}; {failure})")
    return status


def _kernel_error() -> str:
    """Compile a kernel and load it from the cache. Return the error, or "" if there is none."""
    try:
        from ...base.compiled.jit import kernel, on_compile

        with on_compile(lambda: None):
            for _ in range(2):
                kernel(_total)(1)
    except Cancelled:
        raise
    except Exception as error:  # a changed package may raise anything
        return f"{type(error).__name__}: {error}"
    return ""


def _total(count: int) -> int:
    total = 0
    for number in range(count):
        total += number
    return total


def main(modules: list[str]) -> None:
    print(STARTED, flush=True)
    for dependency in (each for each in INSTALLABLE if each.module in modules):
        status = asdict(tried_status(dependency))
        if dependency == NUMBA and not status["problem"]:
            try:
                sys.modules[NUMBA.module].njit(_total)(10)
            except Exception as error:  # a broken package may raise anything
                status["problem"] = f"is installed but cannot compile ({type(error).__name__}: {error})"
        print(STATUS + json.dumps([dependency.module, status]), flush=True)
    print(FINISHED, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
