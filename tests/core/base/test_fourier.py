"""Two threads may make their first Fourier transform at the same moment."""

import re
import subprocess
import sys

from support.files import ROOT

# QGIS replaces __import__ with Python code, in which a thread can lose the GIL. The sleep makes sure that it does.
RACE = """
import builtins, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from noisewise.core.base.fourier import fft

plain_import = builtins.__import__
builtins.__import__ = lambda *a, **k: time.sleep(0.05) or plain_import(*a, **k)
print(*ThreadPoolExecutor(2).map(lambda n: round(fft.dct(np.ones(n))[0]), (4, 8)))
"""


def test_the_first_transforms_do_not_deadlock():
    assert subprocess.check_output([sys.executable, "-c", RACE], text=True, timeout=60).split() == ["8", "16"]


def test_no_other_module_takes_the_transforms_from_scipy():
    direct = re.compile(r"from scipy import .*\bfft\b|scipy\.fft|fftconvolve|oaconvolve")
    users = [path.name for path in (ROOT / "core").rglob("*.py") if direct.search(path.read_text("utf-8"))]
    assert users == ["fourier.py"]
