"""The plugin recovers from being reloaded or upgraded, and from a damaged cache of kernels."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig

import numpy as np

from support.files import ROOT

THROUGH_QGIS = """
import importlib, json, os, sys
from pathlib import Path
import qgis.utils
from qgis.core import QgsApplication
application = QgsApplication([], False)
application.initQgis()
plugins = Path(sys.argv[1])
sys.path.insert(0, str(plugins))
qgis.utils.plugin_paths = [str(plugins)]
seen = []

def start():
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("noisewise") and qgis.utils.startPlugin("noisewise")
    provider = QgsApplication.processingRegistry().providerById("noisewise")
    limit = importlib.import_module("noisewise.core.data.labels.legend").MAX_CLASSES
    seen.append([len(provider.algorithms()), provider.algorithm("classify").displayName(), limit])

def change(name, old, new):
    (file := plugins / "noisewise" / name).write_text(file.read_text().replace(old, new))

start()
assert qgis.utils.unloadPlugin("noisewise")
start()
qgis.utils.reloadPlugin("noisewise")
assert qgis.utils.unloadPlugin("noisewise")
change("algorithms/classification/classify.py", '"Classify image"', '"Upgraded"')
change("core/data/labels/legend.py", "MAX_CLASSES = 250", "MAX_CLASSES = 99")
start()
print(json.dumps(seen), flush=True)
os._exit(0)
"""


def test_the_toolbox_is_whole_and_new_after_re_enabling_and_upgrading(tmp_path, qgis_app):
    shutil.copytree(ROOT, tmp_path / "noisewise", ignore=shutil.ignore_patterns(".*", "tests", "help", "dist"))
    paths = [sysconfig.get_path("purelib"), *(f"{sys.base_prefix}/share/qgis/python{end}" for end in ("", "/plugins"))]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    done = subprocess.run(
        [sys.executable, "-c", THROUGH_QGIS, tmp_path], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    count = len(qgis_app.processingRegistry().providerById("noisewise").algorithms())
    before = [count, "Classify image", 250]
    assert json.loads(done.stdout.splitlines()[-1]) == [before, before, [count, "Upgraded", 99]]


def double(values):
    return values * 2


def test_a_damaged_kernel_is_compiled_again_and_then_kept(tmp_path, monkeypatch):
    from noisewise.core.base.compiled.jit import kernel, on_compile

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def compiles():
        calls = []
        with on_compile(lambda: calls.append(1)):
            assert kernel(double)(np.float32(2)) == 4
        return bool(calls)

    assert compiles() and not compiles()
    for pattern, damage in (
        ("*.nbi", lambda held: b""),
        ("*.nbc", lambda held: held[:50]),
        ("*.nbc", lambda held: held[:500] + bytes(1000) + held[1500:]),
    ):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert compiles() and not compiles()
