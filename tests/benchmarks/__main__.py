"""Time each job file to file, warm, beside its peer in the same run, and print a Markdown table."""

import argparse
import importlib
import os
import pkgutil
import re
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

from .harness import LONGEST_CANCEL, REPEATS, PeerMissing, in_turns, time_ours
from .scenes import DataMissing, Scenes

TURNS = 7


def modules(prefix):
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name.startswith(prefix):
            yield importlib.import_module(f".{module.name}", __package__)


@cache
def peer_seconds(peer, scenes):
    return peer.seconds(scenes)


def measure(job, scenes, arguments):
    """The job's table row, and whether it met its target."""
    try:
        parameters = job.parameters(scenes)
    except DataMissing:
        return [job.name, "not run: set NOISEWISE_DATA", *[""] * 6], True
    if job.whole_commands:
        seconds, theirs = job.whole_commands(parameters)
        cells, met = judge(job, seconds, theirs)
        return [job.name, f"{seconds:.2f}", "", "", "", *cells], met
    ours = time_ours(job.algorithm, parameters, 0 if job.most_mib else arguments.repeats)
    floor = f"{ours['floor']:.2f}" if ours["floor"] > 0 else ""
    is_prompt = ours["cancel"] <= LONGEST_CANCEL
    cancel = f"{ours['cancel']:.1f}{'' if is_prompt else ', missed'}"
    row = [job.name, f"{ours['seconds']:.2f}", floor, f"{ours['peak']:.0f}", cancel]
    if job.most_mib:
        met = ours["peak"] < job.most_mib
        return [*row, "", "", f"target {job.most_mib} MiB{'' if met else ', missed'}"], met and is_prompt
    seconds, cells, met = compare(job, ours["seconds"], parameters, scenes, arguments)
    row[1] = f"{seconds:.2f}"
    return row + cells, met and is_prompt


def warm_seconds(job, parameters):
    """Timed as `ourselves` times a peer."""
    return time_ours(job.algorithm, parameters)["seconds"]


def compare(job, seconds, parameters, scenes, arguments):
    """Our seconds, the cells for the peer, its seconds and the ratio, and whether that met its target."""
    if arguments.threads:
        single = time_ours(job.algorithm, parameters, arguments.repeats, threads=1)["seconds"]
        return seconds, ["itself on one thread", f"{single:.2f}", f"{single / seconds:.2f}x"], True
    if job.peer is None or arguments.no_peers:
        return seconds, ["", "", ""], True
    try:
        if job.most_times or job.is_close:
            seconds, theirs = in_turns(partial(warm_seconds, job, parameters), partial(job.peer.seconds, scenes), TURNS)
        else:
            theirs = peer_seconds(job.peer, scenes)
    except PeerMissing:
        return seconds, [job.peer.name, "not run: not installed", ""], True
    return seconds, *judge(job, seconds, theirs)


def judge(job, seconds, theirs):
    if job.most_times:
        met = seconds <= job.most_times * theirs
        ratio = f"{seconds / theirs:.2f} times as long (at most {job.most_times:g}{'' if met else ', missed'})"
    else:
        met = job.target is None or theirs >= job.target * seconds
        target = f" (target {job.target:.3g}{'' if met else ', missed'})" if job.target else ""
        ratio = f"{theirs / seconds:.1f}x{target}"
    return [job.peer.name, f"{theirs:.2f}", ratio], met


def main():
    parser = argparse.ArgumentParser("scripts/bench", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run the jobs whose name or algorithm matches")
    parser.add_argument("--size", type=int, default=Scenes.size, help="side of the scenes in pixels")
    parser.add_argument("--striped", action="store_true", help="striped, compressed inputs")
    parser.add_argument("--no-peers", action="store_true", help="time Noisewise alone")
    parser.add_argument("--threads", action="store_true", help="compare with one thread, not with the peer")
    parser.add_argument("--repeats", type=int, default=REPEATS, help="warm runs; 0 times the first run")
    parser.add_argument("--folder", type=Path, help="keep the scenes here for later runs")
    parser.add_argument(
        "--quality", action="store_true", help="measure accuracy, not speed; the pattern names a method"
    )
    arguments = parser.parse_args()
    if arguments.quality:
        for module in modules("quality_"):
            if re.search(arguments.pattern, module.__name__.partition("quality_")[2]):
                module.main()
        return 0

    print("| Job | Seconds | Floor | Peak MiB | Cancel | Peer | Its seconds | Ratio |")
    print("|---|--:|--:|--:|--:|---|--:|---|")
    all_met = True
    with tempfile.TemporaryDirectory(prefix="noisewise-bench-") as scratch:
        scenes = Scenes((arguments.folder or Path(scratch)).absolute(), arguments.size, arguments.striped)
        scenes.folder.mkdir(parents=True, exist_ok=True)
        for job in (job for module in modules("jobs_") for job in module.JOBS):
            chosen = re.search(arguments.pattern, f"{job.name} {job.algorithm}", re.IGNORECASE)
            chosen = chosen and not (job.whole_commands and (arguments.threads or arguments.no_peers))
            if chosen and (job.scales or scenes.size == Scenes.size):
                row, met = measure(job, scenes, arguments)
                print("| " + " | ".join(row) + " |", flush=True)
                all_met &= met
    return 0 if all_met else 1


status = main()
sys.stdout.flush()
os._exit(status)  # QGIS may crash while the interpreter tears it down
