"""A small job as a whole command, beside a native algorithm that does next to nothing."""

import os
import shutil
import subprocess
import tempfile
from functools import partial

from .harness import Job, Peer, in_turns, time_call
from .scenes import AMAZON, DataMissing

RUNS = 21


def command(algorithm, parameters, **variables):
    program = shutil.which("qgis_process.bin") or "qgis_process"
    arguments = [f"{name}={value}" for name, value in parameters.items()]
    environment = {**os.environ, "PATH": "/usr/bin:" + os.environ["PATH"], **variables}
    subprocess.run([program, "run", algorithm, "--", *arguments], env=environment, check=True, capture_output=True)


def small_scene(scenes):
    if not AMAZON.is_dir():
        raise DataMissing
    training = {"TRAINING": AMAZON / "training.gpkg", "CLASS_FIELD": "class"}
    return {"INPUT": AMAZON / "image.tif", **training, "OUTPUT": scenes.output()}


def time_both(is_cold, parameters):
    def ours():
        with tempfile.TemporaryDirectory() as empty:
            cache = {"NUMBA_CACHE_DIR": empty} if is_cold else {}
            return time_call(partial(command, "noisewise:classify", parameters, **cache))

    return in_turns(ours, lambda: time_call(partial(command, NATIVE.name, {"INPUT": parameters["INPUT"]})), RUNS)


def starting(name, is_cold, most_times):
    timer = partial(time_both, is_cold)
    return Job(name, "classify", small_scene, NATIVE, scales=False, most_times=most_times, whole_commands=timer)


NATIVE = Peer("native:rasterlayerproperties")

JOBS = [
    starting("A small classify in qgis_process", False, 1.5),
    starting("A small classify in qgis_process, with no compiled kernels", True, 3.5),
]
