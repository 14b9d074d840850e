"""The ship detector on labelled pictures, on Sentinel-1, and on simulated ships and empty seas."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from support import clutter as c, ships as s
from support.files import DATA

from .quality_targets import table


def pictures(folder):
    counts = {name: s.ssdd_counts(name, boxes, folder) for name, boxes in s.ssdd_boxes().items()}
    every = set(counts)

    def row(title, names):
        found, objects, ships = np.sum([counts[name] for name in names], axis=0)
        return [title, *map(str, (len(names), ships, found, objects - found)), f"{2 * found / (objects + ships):.3f}"]

    rows = [row("All", every), row("Open sea", every - s.WITH_LAND), row("With land", s.WITH_LAND)]
    table("SSDD", ["Pictures", "Number", "Ships", "Found", "False", "F1"], rows)


def north_sea(folder):
    names = "dn_as_published.tif", "dn_gcps.tif", "sigma0_db_utm31n.tif"
    rows = ([f"`{name}`", *map(str, s.north_sea_counts(name, folder))] for name in names)
    table("North Sea", ["File", "Found once", "Large ships", "Other objects"], rows)

    def row(decibels):
        image, centres = s.with_boats(decibels)
        ships = s.detect(image, folder).ships
        return [f"{decibels} dB", str(len(centres)), f"{np.mean([bool(s.near(ships, *at, 3)) for at in centres]):.0%}"]

    table("Boats of 2 × 4 pixels put into it", ["Above the sea", "Boats", "Found"], map(row, (16, 13, 10)))


def sidelobes(folder):
    def errors(length, bridge, looks):
        bearings = np.arange(12) * 15
        ships = [(130 + 260 * (i // 4), 130 + 260 * (i % 4), length, length / 6, b) for i, b in enumerate(bearings)]
        aft = 0.3 * length * np.array([-np.cos(np.radians(bearings)), np.sin(np.radians(bearings))]).T
        points = [(*(ship[:2] + shift), 22 + bridge) for ship, shift in zip(ships, aft, strict=True)]
        found = s.detect(s.focused(s.fleet((780, 1040), ships), points, looks, seed=length), folder).ships
        for row, column, *_, bearing in ships:
            ship = min(found, key=lambda each: np.hypot(each["row"] - row, each["column"] - column))
            turn = 90 if ship["bearing"] is None else s.turn_between(ship["bearing"], bearing)
            yield abs(ship["length"] / 10 / length - 1), turn

    def cell(length, bridge):
        size, turn = np.array([error for looks in (1, 4) for error in errors(length, bridge, looks)]).T
        return f"{np.sum((size <= 0.15) & (turn <= 5))} of {len(size)}; {size.max():.0%}, {turn.max():.0f}°"

    lengths = 12, 20, 40, 100
    rows = ([f"{bridge} dB", *(cell(length, bridge) for length in lengths)] for bridge in (10, 20, 30))
    header = ["Scatterer over hull", *(f"{length} pixels" for length in lengths)]
    table("Simulated ships within 15% and 5°; the worst errors", header, rows)


def anchorages(folder):
    scores = [s.f1([s.anchorage_counts(seed, folder)]) for seed in range(10)]
    table("Ten simulated anchorages", ["Mean F1", "Worst"], [[f"{np.mean(scores):.3f}", f"{min(scores):.3f}"]])


def empty(folder):
    seas = {name: c.clutter(model, (3000, 3000), model) for model, name in c.MODELS.items() if model != 4}
    table(
        "Ships in 9 million pixels of clutter",
        ["", *seas],
        [["Count", *(str(s.detect(sea, folder)["COUNT"]) for sea in seas.values())]],
    )


def main(names=()):
    with tempfile.TemporaryDirectory() as folder:
        for part in (*((pictures, north_sea) if DATA.is_dir() else ()), sidelobes, anchorages, empty):
            if not names or part.__name__ in names:
                part(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
