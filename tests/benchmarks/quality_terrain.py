"""Where terrain correction takes each pixel from, against sarsen; and false alarms on resampled speckle."""

import re
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal

from support.files import DATA, read_raster
from support.grd import Land, false_alarms, real_product, sea
from support.toolbox import run

from .harness import PeerMissing
from .jobs_terrain import CENTRE, SHAPE, mountains, sarsen
from .quality_targets import table


def positions(folder):
    """The product's numbers count its lines, and then its samples. With gains of 1, a result is their square."""
    product = real_product(DATA, "S1B", folder)
    gains = next(product.glob("annotation/calibration/calibration*"))
    gains.write_text(
        re.sub(r'(Nought count="(\d+)">)[^<]*', lambda m: m[1] + " ".join("1" * int(m[2])), gains.read_text())
    )
    rome, hills = str(DATA / "products/rome_dem.tif"), Land(CENTRE, mountains, 6000).dem(folder / "hills.tif")
    ellipsoidal = str(folder / "rome.tif")
    lifted = gdal.Warp("", rome, options="-of MEM -t_srs EPSG:4979 -ot Float32")
    gdal.Warp(
        ellipsoidal, lifted, options="-t_srs EPSG:32633 -tr 10 10 -te 289500 4648500 296500 4657500 -r cubic -et 0"
    )
    errors = {"Rome": [], "Simulated mountains": []}
    for ramp in np.ogrid[1 : SHAPE[0] + 1, 1 : SHAPE[1] + 1]:
        path = str(next(product.glob("measurement/*")))
        image = gdal.GetDriverByName("GTiff").Create(
            path, *SHAPE[::-1], 1, gdal.GDT_UInt16, ["TILED=YES", "SPARSE_OK=YES"]
        )
        image.WriteArray(np.broadcast_to(ramp.astype("u2"), SHAPE)[6000:10_000].copy(), 0, 6000)
        del image
        for own, (ours, theirs, heights) in zip(
            errors.values(), ((rome, ellipsoidal, 0), (hills, hills, 1)), strict=True
        ):
            sarsen(product, theirs, folder / "peer.tif", method="linear")
            given = {"PRODUCT": product, "DEM": ours, "DEM_HEIGHTS": heights, "EXTENT": theirs}
            found = read_raster(run("stackbands", **given, OUTPUT=folder / "ours.tif")["OUTPUT"])
            own.append(np.sqrt(found) - np.sqrt(read_raster(folder / "peer.tif")[::-1]))
    rows = ([name, *(f"{np.abs(each).max():.3f}" for each in own)] for name, own in errors.items())
    table("Largest difference from sarsen, in pixels", ["DEM", "Lines", "Samples"], rows)


def alarms(folder):
    rows = []
    for correlation, level in ((0.45, 0.05), (0.45, 0.001), (0, 0.05), (0, 0.001)):
        given = sea(folder / f"{correlation}-{level}", 2000, level, correlation) | {
            "BACKSCATTER": 1,
            "REMOVE_NOISE": True,
        }
        image = run("stackbands", **given, OUTPUT=folder / "sea.tif")["OUTPUT"]
        ratios = (false_alarms(folder, image, rate) for rate in (1e-3, 1e-4))
        rows.append([str(correlation), f"{10 * np.log10(level):.0f} dB", *(f"{ratio:.2f}" for ratio in ratios)])
    table("False alarms over those asked", ["Correlation", "σ⁰", "At 0.001", "At 0.0001"], rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        alarms(Path(folder))
        try:
            if DATA.is_dir():
                positions(Path(folder))
        except PeerMissing:
            print("Positions: not run, since sarsen is not on PATH.")
