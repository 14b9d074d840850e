"""What a benchmark job is, and how ours and its peer are timed."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .scenes import Scenes

REPEATS = 3
LONGEST_CANCEL = 1.0  # seconds
LONGEST_JOB = 1800  # seconds, after which it is taken to hang


class PeerMissing(Exception):
    """The peer is not installed; its row says so."""


@dataclass(frozen=True)
class Peer:
    name: str
    seconds: Callable[[Scenes], float] | None = None  # for as many pixels as our job has


@dataclass(frozen=True)
class Job:
    name: str
    algorithm: str
    parameters: Callable[[Scenes], dict]
    peer: Peer | None = None
    target: float | None = None  # how many times faster than the peer
    scales: bool = True  # whether its input grows with --size
    most_mib: int | None = None  # the target of a job that measures memory, which is run only once
    most_times: float | None = None  # in place of `target`: how many times as long as the peer
    is_close: bool = False  # to its target, within the machine's own drift, so it is timed in turns with the peer
    whole_commands: Callable[[dict], tuple] | None = None  # times ours and the peer, starting QGIS included


def time_ours(algorithm, parameters, repeats=REPEATS, threads=None):
    """Seconds of the best warm run, the floor, and the peak MiB of a QGIS process that does nothing else."""
    request = json.dumps({"algorithm": algorithm, "parameters": parameters, "repeats": repeats}, default=str)
    environment = {**os.environ, **({"NOISEWISE_THREADS": str(threads)} if threads else {})}
    command = [sys.executable, "-m", "benchmarks.child", request]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=LONGEST_JOB)
    if not done.stdout.strip().endswith("}"):
        raise RuntimeError(f"{algorithm} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def ourselves(name, algorithm, parameters):
    """Another job of ours as the peer."""
    return Peer(name, lambda scenes: time_ours(algorithm, parameters(scenes))["seconds"])


def in_turns(ours, theirs, turns):
    """The median seconds of two timers, run alternately so that both meet the same machine."""
    return np.median([(ours(), theirs()) for _ in range(turns)], axis=0)


def time_call(function, repeats=1):
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        best = min(best, time.perf_counter() - start)
    return best


def run_peer(*command):
    """Run a peer's program outside our Python environment, and return what it printed."""
    if not shutil.which(command[0]):
        raise PeerMissing(command[0])
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = "/usr/bin:" + environment["PATH"]
    return subprocess.run(list(map(str, command)), env=environment, check=True, capture_output=True, text=True).stdout


def time_otb(application, *arguments):
    return time_call(lambda: run_peer(f"otbcli_{application}", *arguments))
