"""How often the 95% intervals from a default sample hold the true areas."""

import tempfile
from pathlib import Path

from support.sample_trials import MAPS, coverage


def main():
    print("| Map | All classes | Each class |\n|---|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, shares in MAPS.items():
            held = coverage(Path(folder), shares)
            print(f"| {name} | {held.mean():.1%} | {', '.join(f'{share:.1%}' for share in held)} |", flush=True)
