"""Terrain correction of Sentinel-1, on a real orbit over simulated mountains. The peer `sarsen` must be on PATH."""

import shutil
from pathlib import Path

import numpy as np
from osgeo import gdal

from support.files import DATA, write_raster
from support.grd import Land, real_product

from .harness import Job, Peer, PeerMissing, run_peer
from .jobs_products import zipped
from .scenes import DataMissing

CENTRE, SHAPE = (13.4, 41.9), (16_705, 26_102)
_SARSEN = """
import sys, time, sarsen
product, dem, output, radiometry, method = sys.argv[1:]
start = time.perf_counter()
opened = sarsen.Sentinel1SarProduct(product, "IW/VV")
sarsen.terrain_correction(opened, dem, output, correct_radiometry=radiometry or None, interp_method=method)
print(time.perf_counter() - start)
"""


def mountains(east, north):
    """Up to 2,400 m, with slopes of up to 45°."""
    ranges = 800 * np.sin(east / 2900 + np.cos(north / 4100)) * np.cos(north / 3300)
    return 1300 + ranges + 300 * np.sin(east / 700) * np.sin(north / 900 + east / 2100)


def sarsen(product, dem, output, radiometry="", method="nearest"):
    """Its seconds, without its imports. The defaults are its own."""
    if not (script := shutil.which("sarsen")):
        raise PeerMissing("sarsen")
    printed = run_peer(str(Path(script).with_name("python")), "-c", _SARSEN, product, dem, output, radiometry, method)
    return float(printed.split()[-1])


def speckled(folder):
    """The shared product of Rome, with speckle in place of its empty pixels."""
    if not DATA.is_dir():
        raise DataMissing
    real_product(DATA, "S1B", folder.parent).rename(folder)
    rows = (200 * np.sqrt(np.random.default_rng(0).gamma(4.4, 1 / 4.4, (257, SHAPE[1])))).astype(np.uint16)
    path = str(next(folder.glob("measurement/*")))
    image = gdal.GetDriverByName("GTiff").Create(path, *SHAPE[::-1], 1, gdal.GDT_UInt16)
    for top in range(0, SHAPE[0], len(rows)):
        image.WriteArray(rows[: SHAPE[0] - top], 0, top)
        image.FlushCache()


def dual(folder):
    speckled(folder)
    return {file.with_name(file.name.replace("-vv-", "-vh-")): file for file in folder.rglob("*-vv-*")}


def part(scenes, **options):
    """4,000 pixels square. sarsen maps onto its DEM's grid, so the DEM has the output's."""
    product = scenes.made("rome.SAFE", lambda path: speckled(Path(path)))
    dem = scenes.made("mountains.tif", Land(CENTRE, mountains, 20_000).dem)
    return {"PRODUCT": product, "BAND_NAMES": "VV", "DEM": dem, "DEM_HEIGHTS": 1, "OUTPUT": scenes.output(), **options}


def whole(scenes):
    def make(path):
        east, north = (np.arange(side, dtype=np.float32) for side in (13_500, 8000))
        heights = np.vstack([mountains(east * 23, rows[:, None] * 31).astype("i2") for rows in np.split(north, 16)])
        transform = 11.7, 1 / 3600, 0, 42.95, 0, -1 / 3600
        write_raster(
            path, heights, None, transform, "EPSG:4326", options=["TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=2"]
        )

    inputs = {"PRODUCT": zipped(scenes, "rome.zip", dual), "DEM": scenes.made("italy.tif", make)}
    return inputs | {"BACKSCATTER": 1, "REMOVE_NOISE": True, "OUTPUT": scenes.output()}


def peer(radiometry):
    return lambda s: sarsen(part(s)["PRODUCT"], part(s)["DEM"], s.output("peer.tif"), radiometry)


JOBS = [
    Job("Terrain correction", "stackbands", part, Peer("sarsen", peer("")), 10, scales=False),
    Job(
        "Terrain correction and flattening",
        "stackbands",
        lambda scenes: part(scenes, BACKSCATTER=1),
        Peer("sarsen, gamma_nearest", peer("gamma_nearest")),
        10,
        scales=False,
    ),
    Job("A whole Sentinel-1 product, flattened", "stackbands", whole, scales=False, most_mib=1024),
]
