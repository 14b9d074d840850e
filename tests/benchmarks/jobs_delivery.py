"""Composites, polygons and parcels."""

import os
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr
from scipy import ndimage

from support.files import box, write_features

from .harness import Job, Peer, run_peer, time_call
from .jobs_products import sentinel2, zipped
from .scenes import mirrored

MIN_PIXELS = 50


def dates(scenes, count=8):
    """One UInt16 band on each date, with a third of it under cloud."""

    def rows_of(rows, generator, date):
        clouds = np.random.default_rng(date).random((scenes.size // 200 + 1,) * 2) < 0.3
        values = generator.integers(500, 4000, (len(rows), scenes.size), np.uint16) + np.uint16(date)
        return (values * ~clouds[rows // 200][:, np.arange(scenes.size) // 200])[None]

    paths = [scenes.raster(f"2023-0{n + 1}-15.tif", lambda *each, n=n: rows_of(*each, n)) for n in range(count)]
    for path in paths:
        if gdal.Info(path, format="json")["bands"][0].get("noDataValue") is None:
            dataset = gdal.Open(path, gdal.GA_Update)
            dataset.GetRasterBand(1).SetNoDataValue(0)
    return paths


def r_series(scenes):
    """The module alone: import and export are not counted."""
    paths = dates(scenes)
    lines = [f"r.in.gdal input='{path}' output=date{n} --quiet" for n, path in enumerate(paths)]
    median = f"r.series input={','.join(f'date{n}' for n in range(len(paths)))} output=median method=median --quiet"
    with tempfile.TemporaryDirectory(dir=scenes.folder) as folder:
        Path(folder, "job.sh").write_text("\n".join(["set -e", *lines, "date +%s.%N", median, "date +%s.%N"]))
        start, end = run_peer(
            "grass", "-c", paths[0], f"{folder}/project", "--exec", "bash", f"{folder}/job.sh"
        ).split()[-2:]
    return float(end) - float(start)


def twelve_products(scenes):
    first, folder = zipped(scenes, "sentinel2.zip", sentinel2), scenes.folder / "twelve"
    folder.mkdir(exist_ok=True)
    for month in range(1, 13):
        if not (path := folder / f"S2A_MSIL2A_2023{month:02}15T103000.zip").exists():
            os.link(first, path)
    return {"FOLDER": str(folder), "OUTPUT": scenes.output()}


def class_map(scenes):
    """Four classes in patches of all sizes, with 1% of specks."""
    fields = np.random.default_rng(0).normal(size=(2, 4, 1500, 1500))
    smooth = ndimage.gaussian_filter(fields[0], (0, 24, 24)) + 0.06 * ndimage.gaussian_filter(fields[1], (0, 3, 3))
    small = (smooth.argmax(axis=0) + 1).astype(np.uint8)

    def rows_of(rows, generator):
        zoom = 1 + scenes.size // 15_000  # or a large map's borders would be over the stated limit
        codes = small[mirrored(rows // zoom, 1500)][:, mirrored(np.arange(scenes.size) // zoom, 1500)]
        draws = generator.integers(400, size=codes.shape, dtype=np.uint16)
        return np.where(draws < 4, draws + 1, codes).astype(np.uint8)[None]

    return scenes.raster("patches.tif", rows_of)


def sieve_and_polygonize(scenes):
    def job():
        source = gdal.Open(class_map(scenes))
        sieved = gdal.GetDriverByName("MEM").CreateCopy("", source)
        gdal.SieveFilter(source.GetRasterBand(1), None, sieved.GetRasterBand(1), MIN_PIXELS, 8)
        Path(scenes.output("peer.gpkg")).unlink(missing_ok=True)
        store = ogr.GetDriverByName("GPKG").CreateDataSource(scenes.output("peer.gpkg"))
        layer = store.CreateLayer("peer", source.GetSpatialRef(), ogr.wkbPolygon)
        layer.CreateField(ogr.FieldDefn("code", ogr.OFTInteger))
        layer.StartTransaction()
        gdal.Polygonize(sieved.GetRasterBand(1), None, layer, 0)
        layer.CommitTransaction()

    return time_call(job)


def parcels(scenes, across=317, side=10, dates=36):
    """100,489 parcels of twelve crops in a cloudy series."""
    generator = np.random.default_rng(0)
    crops = generator.integers(12, size=(across, across))
    means = generator.normal(0, 1, (dates, 12))[:, crops] + generator.normal(0, 1.5, (dates, across, across))
    means[generator.random(means.shape) < 0.3] = np.nan

    def rows_of(rows, generator):
        strip = means.astype(np.float32)[:, rows // side].repeat(side, 2)
        return strip + generator.standard_normal(strip.shape, np.float32)

    features = [
        (box(row * side, column * side, side, side), f"crop {crops[row, column]}")
        for row, column in np.ndindex(across, across)
    ]
    return {
        "INPUT": scenes.raster("crops.tif", rows_of, height=across * side),
        "PARCELS": scenes.made("parcels.gpkg", lambda path: write_features(path, features)),
        "CLASS_FIELD": "class",
        "OUTPUT": scenes.output("classified.gpkg"),
        "OUTPUT_REPORT": scenes.output("parcels.html"),
    }


JOBS = [
    Job(
        "Median of eight dates",
        "composite",
        lambda s: {"LAYERS": dates(s), "OUTPUT": s.output()},
        Peer("GRASS r.series", r_series),
        5,
    ),
    Job("Median of twelve whole Sentinel-2 products", "composite", twelve_products, scales=False, most_mib=1024),
    Job(
        "Polygons of a class map",
        "classpolygons",
        lambda s: {"INPUT": class_map(s), "MIN_AREA": MIN_PIXELS / 100, "OUTPUT": s.output("polygons.gpkg")},
        Peer("GDAL SieveFilter and Polygonize", sieve_and_polygonize),
        1.5,
    ),
    Job("100,000 parcels on 36 dates", "classifyparcels", parcels, scales=False, most_mib=1024),
]
