"""SciPy's Fourier transforms, ready for threads. Import them from here.

Built with pybind11 before 2.12, their first call holds a C++ lock while it lets go of the GIL. A second thread that
arrives then holds the GIL and waits for that lock, and all of QGIS hangs. So the first call is made on importing.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

__all__ = ["fft"]

fft.rfft(np.zeros(2))
