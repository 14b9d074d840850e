"""Make the shipped weights of a detector again: scripts/train ships, or scripts/train thermal."""

import argparse
import os
from pathlib import Path

from noisewise.core.methods.ships import search as ship_search
from noisewise.core.methods.thermal import search as thermal_search

from . import ships, thermal

parser = argparse.ArgumentParser(prog="scripts/train", description=__doc__)
parser.add_argument("detector", choices=(ship_search.TASK, thermal_search.TASK))
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--steps", type=int, help="by default, as many as the shipped weights had")
parser.add_argument("--output", help="by default, the shipped file")
given = parser.parse_args()

is_ships = given.detector == ship_search.TASK
output = given.output or str((ship_search if is_ships else thermal_search).WEIGHTS)
unfinished = f"{output}.unfinished"
if is_ships:
    data = Path(os.environ.get("NOISEWISE_DATA") or Path(__file__).parents[3] / "shared" / "data")
    network = ships.train(data, unfinished, given.seed, given.steps or ships.STEPS)
else:
    network = thermal.train(unfinished, given.seed, given.steps or thermal.STEPS)
network.write(unfinished, given.detector)
os.replace(unfinished, output)
print(f"Wrote {output}, with {network.calibrations}.")
