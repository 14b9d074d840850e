"""False-alarm rates, detection rates and real-scene figures of the target detector."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from noisewise.core.methods.cfar import theory
from noisewise.core.methods.cfar.options import CfarRule, TargetOptions
from support import clutter as c
from support.files import DATA, read_features, read_json, read_raster, write_raster

SHIPS = DATA / "sar" / "s1_grd_ships_northsea"


def table(title, header, rows):
    print(f"\n### {title}\n\n| " + " | ".join(header) + " |\n|---|" + "--:|" * (len(header) - 1))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def rates(folder):
    def row(model):
        path = write_raster(folder / "clutter.tif", c.clutter(model, (2400, 2400), seed=model))
        for rule in range(len(c.RULES)):
            masks = {f: c.detect(path, folder, METHOD=rule, CLUTTER=model, FALSE_ALARM=f).mask for f in (1e-3, 1e-4)}
            yield " / ".join(f"{c.marked_share(mask) / f:.2f}" for f, mask in masks.items())

    rows = ([name, *row(model)] for model, name in c.MODELS.items())
    table("Measured over asked false alarms, at 1e-3 / 1e-4", ["Clutter", *c.RULES], rows)


def cut_rings(folder):
    def row(model):
        path = write_raster(folder / "clutter.tif", c.with_gaps(c.clutter(model, (2400, 4800), seed=model), 16, 8))
        for rule in range(len(c.RULES)):
            options = {"METHOD": rule, "CLUTTER": model, "GUARD": 5, "WINDOW": 11}
            masks = {f: c.detect(path, folder, **options, FALSE_ALARM=f).mask for f in (1e-3, 1e-4)}
            yield " / ".join(f"{c.marked_share(mask) / f:.2f}" for f, mask in masks.items())

    rows = ([name, *row(model)] for model, name in c.MODELS.items())
    table("The same where nodata cuts every ring (guard 5, window 11)", ["Clutter", *c.RULES], rows)


def detection(folder):
    image, deflection = c.clutter(1, (2000, 2000), trend=False), 20.0
    image[5::10, 5::10] *= 1 + deflection
    path = write_raster(folder / "targets.tif", image)

    def row(rule):
        mask = c.detect(path, folder, METHOD=rule, CLUTTER=1, GUARD=1, WINDOW=5, FALSE_ALARM=1e-2).mask
        (expected,) = theory.detection_probability(CfarRule(rule), 24, 1e-2, [deflection])
        return [c.RULES[rule], f"{mask[5::10, 5::10].mean():.3f}", f"{expected:.3f}"]

    table("Detection at 13 dB, 24 cells, 1e-2", ["Rule", "Measured", "Formula"], map(row, range(5)))


def ships(folder):
    large, sea = c.ships_of(read_raster(SHIPS / "dn_gcps.tif"))
    outputs = {"OUTPUT_OBJECTS": folder / "objects.gpkg", "OUTPUT_JSON": folder / "figures.json"}

    def row(name, label, settings):
        result = c.detect(SHIPS / name, folder, **settings, **outputs)
        image = read_raster(SHIPS / name)
        open_sea = sea if image.dtype.kind == "u" else c.ships_of(10 ** (np.where(image < -999, -24, image) / 20))[1]
        count = sum(item["pixels"] >= 100 for item in read_features(outputs["OUTPUT_OBJECTS"]))
        model = read_json(outputs["OUTPUT_JSON"])["clutter"]["model"]
        ratio = c.marked_share(result.mask[open_sea]) / settings.get("FALSE_ALARM", TargetOptions.false_alarm)
        return [f"`{name}`", label, model, f"{ratio:.2f}", str(count), "yes" if "GUARD" in result.warnings else "no"]

    cases = {"Defaults": {}, "Guard 41, window 61, 1e-4": {"GUARD": 41, "WINDOW": 61, "FALSE_ALARM": 1e-4}}
    rows = (row(name, *case) for case in cases.items() for name in ("dn_gcps.tif", "sigma0_db_utm31n.tif"))
    header = ["File", "Settings", "Clutter chosen", "False alarms over those asked", "Objects of 100 pixels or more"]
    table(f"North Sea, {large.max()} large ships", [*header, "Warns of the guard"], rows)


def thermal(folder):
    paths, truths = zip(*c.thermal_images(DATA), strict=True)
    options = {"CLUTTER": 4, "TARGET": 3, "OUTPUT_SCORE": folder / "score.tif"}
    rows = []
    for rate in (1e-4, 1e-5, 1e-6):
        masks, scores = [], []
        for path in paths:
            masks.append(c.detect(path, folder, **options, FALSE_ALARM=rate).mask == 1)
            scores.append(np.nan_to_num(read_raster(options["OUTPUT_SCORE"])))
        found, false = c.found_and_false(masks, truths)
        rows.append([f"Mask at {rate:g}", f"{found:.1%}", f"{false:.2f}"])
    rows.append(["One threshold on the score", "90%", f"{c.false_objects_at(0.9, scores, truths):.2f}"])
    pictures = [picture if picture.ndim == 2 else picture[0] for picture in map(read_raster, paths)]
    top_hats = [ndimage.white_tophat(picture, 9) for picture in pictures]
    rows.append(["9 × 9 top-hat", "90%", f"{c.false_objects_at(0.9, top_hats, truths):.1f}"])
    table(f"SIRST, {len(paths)} images", ["Detector", "Targets found", "False objects an image"], rows)


def main(names=()):
    with tempfile.TemporaryDirectory() as folder:
        for part in (rates, cut_rings, detection, *((ships, thermal) if DATA.is_dir() else ())):
            if not names or part.__name__ in names:
                part(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
