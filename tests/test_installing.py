"""Installing what is missing, with real pip in a fresh QGIS, from small wheels that stand in for numba."""

import html
import json
import os
import shlex
import site
import socket
import subprocess
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy
import pytest

from noisewise.core.base import dependencies
from noisewise.core.methods.installation.trial import tried_status
from support.files import ROOT

WORKS = "def njit(function): return function\n"
KILLS = "import os, signal\ndef njit(function): os.kill(os.getpid(), signal.SIGKILL)\n"
ABSENT = "raise ModuleNotFoundError(name='numba')"

IN_QGIS = """
import json, os, sys
from qgis.core import QgsApplication, QgsProcessingException
from support.toolbox import run
application = QgsApplication([], True)
application.initQgis()
found = {}

def check(**parameters):
    results = run("checkinstallation", COMPILE=False, **parameters)
    return {**results, "last": results.notes.splitlines()[-1], "warnings": results.warnings}

exec(sys.argv[1])
print(json.dumps(found), flush=True)
os._exit(0)
"""


def wheel(folder, name, version, source, *requirements):
    folder.mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as file:
        file.writestr(f"{name}/__init__.py", f"__version__ = '{version}'\n{source}")
        lines = [
            "Metadata-Version: 2.1",
            f"Name: {name}",
            f"Version: {version}",
            *(f"Requires-Dist: {each}" for each in requirements),
        ]
        file.writestr(f"{name}-{version}.dist-info/METADATA", "\n".join(lines) + "\n")
        file.writestr(f"{name}-{version}.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        file.writestr(f"{name}-{version}.dist-info/RECORD", "")
    return str(folder)


def in_qgis(folder, script, numba=ABSENT, version="", **variables):
    """Run in a profile under `folder`, on a system whose numba is this source. The others are quick stand-ins."""
    system = folder / "system"
    for name, source in {
        "numba": numba,
        **dict.fromkeys(("sklearn", "matplotlib", "distributed"), "__version__ = '9999.0'"),
    }.items():
        (system / name).mkdir(parents=True, exist_ok=True)
        (system / name / "__init__.py").write_text(source)
    if version:
        (system / f"numba-{version}.dist-info").mkdir(exist_ok=True)
        (system / f"numba-{version}.dist-info/METADATA").write_text(f"Name: numba\nVersion: {version}\n")
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("PIP_") and not name.lower().endswith("_proxy")
    }
    environment |= {
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_NO_INDEX": "1",
        "QGIS_CUSTOM_CONFIG_PATH": str(folder / "profile é"),
        **variables,
    }
    environment["PYTHONPATH"] = os.pathsep.join([str(system), str(ROOT / "tests"), os.environ["PYTHONPATH"]])
    done = subprocess.run([sys.executable, "-c", IN_QGIS, script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def installed(folder):
    return sorted(path.name for path in folder.glob("profile é/**/noisewise/*/*/*"))


def test_the_button_installs_the_wheel_that_suits_numpy_over_an_old_one_without_a_restart(tmp_path):
    wheels = wheel(tmp_path / "wheels", "numba", "0.62.0", WORKS, f"numpy=={numpy.__version__}", "scipy", "companion")
    wheel(tmp_path / "wheels", "numba", "0.63.0", WORKS, "numpy>=99")
    wheel(tmp_path / "wheels", "numba", "0.99.0", WORKS)  # untested
    wheel(tmp_path / "wheels", "numpy", "99.0", "")
    wheel(tmp_path / "wheels", "companion", "1.0", "")
    script = """
import types, noisewise
from qgis.gui import QgsMessageBar
from qgis.PyQt.QtWidgets import QPushButton
bar = QgsMessageBar()
plugin = noisewise.classFactory(types.SimpleNamespace(messageBar=lambda: bar))
plugin.initGui()
found["offered"] = [item.text() for item in bar.items()]
if bar.items():
    found["before"] = check()
    bar.currentItem().findChild(QPushButton).click()
    while bar.currentItem().text().startswith("Installing"):
        application.processEvents()
        application.thread().msleep(20)
    found["told"] = [item.text() for item in bar.items()]
found["after"] = check()
import numba, numpy
found["versions"] = [numba.__version__, numpy.__version__]
"""
    old = {"numba": "__version__ = '0.56.4'", "version": "0.56.4"}
    found = in_qgis(tmp_path, script, **old, PIP_FIND_LINKS=wheels)
    assert len(found["offered"]) == 1 and "It needs numba." in found["offered"][0]
    assert not found["before"]["READY"] and "(INSTALL)" in found["before"]["last"]
    assert found["told"] == [found["after"]["last"]] == ["Noisewise is ready."]
    assert installed(tmp_path) == ["companion", "companion-1.0.dist-info", "numba", "numba-0.62.0.dist-info"]
    later = in_qgis(tmp_path, script, **old)
    assert later["offered"] == [] and later["versions"] == found["versions"] == ["0.62.0", numpy.__version__]


def test_an_old_version_that_is_loaded_needs_a_restart(tmp_path):
    wheels = wheel(tmp_path / "wheels", "numba", "0.62.0", WORKS)
    found = in_qgis(tmp_path, f"import numba\nfound = check(INSTALL=True, WHEELS={wheels!r})", "__version__ = '0.56.4'")
    assert not found["READY"] and found["last"].startswith("Restart QGIS") and "numba" in installed(tmp_path)


def test_a_failure_says_why_and_leaves_nothing(tmp_path):
    folders = {
        "no wheel": wheel(tmp_path / "unsuited", "numba", "0.63.0", WORKS, "numpy>=99"),
        "does not load": wheel(tmp_path / "broken", "numba", "0.62.0", "raise OSError('bad build')"),
        "crashed": wheel(tmp_path / "deadly", "numba", "0.62.0", KILLS),
    }
    script = f"""
found = {{cause: check(INSTALL=True, WHEELS=folder) for cause, folder in {folders!r}.items()}}
found["cannot be reached"] = check(INSTALL=True)
open({str(tmp_path / "system/pip.py")!r}, "w").write("import sys; sys.exit('python: No module named pip')")
found["no pip"] = check(INSTALL=True)
"""
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        found = in_qgis(tmp_path, script, PIP_NO_INDEX="0", PIP_INDEX_URL=f"http://127.0.0.1:{closed.getsockname()[1]}")
    for cause, result in found.items():
        assert not result["READY"] and "Nothing was installed" in result["warnings"] and cause in result["warnings"]
        assert result["warnings"].count("-m pip install") == (cause != "crashed")
        assert result["last"].startswith("Noisewise cannot run")
    assert len(found) == 5 and installed(tmp_path) == []


def test_an_index_that_lists_nothing_is_told_from_one_whose_wheels_do_not_suit(tmp_path):
    class Index(BaseHTTPRequestHandler):
        """A proxy's refusal gets no word from pip, beyond its last one that nothing matches."""

        def do_GET(self):
            self.send_response(200 if self.path.startswith("/open") else 403)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(b'<!DOCTYPE html><a href="numba-0.62.0-cp27-none-win32.whl">numba</a>')

    script = """
for name in ("open", "barred"):
    os.environ["PIP_INDEX_URL"] = f"{os.environ['INDEX']}/{name}"
    found[name] = check(INSTALL=True)["ADVICE"]
"""
    with HTTPServer(("127.0.0.1", 0), Index) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        found = in_qgis(tmp_path, script, PIP_NO_INDEX="0", INDEX=f"http://127.0.0.1:{server.server_port}")
        server.shutdown()
    assert "no wheel that suits" in found["open"] and "cannot be reached" in found["barred"]


def marks(folder):
    return list(folder.glob("profile é/**/compiles-*"))


def with_python(prefix, commands):
    """A line after which QGIS's Python is a program under `prefix` that first runs these shell commands."""
    (prefix / "bin").mkdir(parents=True)
    (prefix / "bin/python3").write_text(f'#!/bin/sh\n{commands}\nexec {shlex.quote(sys.executable)} "$@"\n')
    (prefix / "bin/python3").chmod(0o755)
    return f"import scipy; sys.prefix = {str(prefix)!r}\n"


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a shell")
def test_only_a_trial_that_compiled_is_remembered(tmp_path):
    source = f"__version__ = '0.62.0'\nimport os\nassert 'REFUSE' not in os.environ\n{WORKS}"
    for name, commands in {"does not start": "exit 1", "does not load numba": "export REFUSE=1"}.items():
        found = in_qgis(tmp_path, with_python(tmp_path / name, commands) + "found = check()", source)
        assert found["READY"] and "save your project" in found["ANSWER"] and not marks(tmp_path)
    assert in_qgis(tmp_path, "found = check()", source)["ANSWER"] == "Noisewise is ready." and len(marks(tmp_path)) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a shell")
def test_the_mac_application_installs_once_what_its_own_python_refuses(tmp_path):
    source = f"import os\nif 'SIGNED' in os.environ: raise OSError('Could not load shared object file')\n{WORKS}"
    wheels = wheel(tmp_path / "wheels", "numba", "0.62.0", source)
    script = with_python(tmp_path / "QGIS.app/Contents/MacOS", "export SIGNED=1")
    script += f"found = [check(), *(check(INSTALL=True, WHEELS={wheels!r}) for _ in range(2))]"
    before, *after = in_qgis(tmp_path, script, "__version__ = '0.56.4'", "0.56.4")
    assert not before["READY"] and "conda-forge" in before["ADVICE"]
    assert all(each["READY"] and "save your project" in each["ANSWER"] for each in after)
    assert installed(tmp_path) == ["numba", "numba-0.62.0.dist-info"] and not marks(tmp_path)


def test_an_untested_numba_is_used_only_if_it_runs_our_kernels(tmp_path, monkeypatch):
    import numba

    monkeypatch.setattr(numba, "__version__", "99.0.0")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    assert tried_status(dependencies.NUMBA) == dependencies.Status("99.0.0")
    assert list((tmp_path / "cache").rglob("*_total*.nbc"))
    wheels = wheel(tmp_path / "wheels", "numba", "0.62.0", WORKS)
    script = f"""
try:
    run("simulatescene", OUTPUT="TEMPORARY_OUTPUT")
except QgsProcessingException as error:
    found = [str(error), check(), check(INSTALL=True, WHEELS={wheels!r})]
"""
    refusal, before, after = in_qgis(tmp_path, script, f"__version__ = '99.0.0'\n{WORKS}")
    assert "numba is too new" in refusal and dependencies.NUMBA.requirement in refusal
    assert not before["READY"] and "numba is too new (version 99.0.0" in before["ADVICE"]
    assert after["ANSWER"].startswith("Restart QGIS") and "numba-0.62.0.dist-info" in installed(tmp_path)


@pytest.mark.parametrize("system", ["conda", "flatpak"])
def test_without_scipy_the_offer_is_the_command_for_this_system(tmp_path, monkeypatch, system):
    from qgis.gui import QgsMessageBar
    from qgis.PyQt.QtWidgets import QPushButton

    from noisewise.provider.offer import InstallOffer

    for module in ("scipy", "numba"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in ("prefix", "base_prefix"):
        monkeypatch.setattr(sys, name, str(tmp_path))
    needed = ["scipy>=1.8", dependencies.NUMBA.requirement]
    if system == "conda":
        (tmp_path / "conda-meta").mkdir()
        start, end = ["conda", "install", "-p", str(tmp_path), "-c", "conda-forge"], needed
    else:
        monkeypatch.setenv("FLATPAK_ID", "org.qgis.qgis")
        start = ["flatpak", "run", "--devel", f"--env=PYTHONUSERBASE={site.getuserbase()}", "--command=python3"]
        start += ["org.qgis.qgis", "-m", "pip", "install", "--upgrade", "--user"]
        end = [*needed, f"numpy=={numpy.__version__}"]
    bar = QgsMessageBar()
    InstallOffer(bar).show()
    text, _, command = html.unescape(bar.currentItem().text()).partition("restart QGIS: ")
    words = shlex.split(command)
    assert text.startswith("It needs scipy and numba.") and not bar.currentItem().findChild(QPushButton)
    assert words[: len(start)] == start and words[-len(end) :] == end


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_a_system_that_kills_compiled_code_gets_a_message(tmp_path):
    script = """
found = check()
try:
    run("simulatescene", OUTPUT="TEMPORARY_OUTPUT")
except QgsProcessingException as error:
    found["refusal"] = str(error)
"""
    found = in_qgis(tmp_path, script, f"__version__ = '0.62.0'\n{KILLS}")
    assert (
        not found["READY"] and "crashed in a trial process" in found["ADVICE"] and found["refusal"] == found["ADVICE"]
    )
