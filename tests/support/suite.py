"""The classification suite: four real scenes, their polygons split in two, at several noise levels."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr

from .files import DATA, read_raster, write_features, write_raster

# Scene, class field, bands, noise levels, and the factor that makes its values whole numbers.
SCENES = (
    ("amazon_tm_1988", "class", (1, 2, 3), (0, 8, 16), 1),
    ("raleigh_etm_2000", "label", (1, 2, 3, 4, 5), (0, 8, 16), 1),
    ("chiapas_etm", "class", (1, 2, 3, 4, 5, 6), (0, 400), 1),
    ("amazon_s2", "class", (2, 3, 4), (0, 200), 10_000),
)
FEWEST_TRAINING_PIXELS = 15


@dataclass(frozen=True)
class Case:
    scene: str
    sigma: int
    image: str
    clean_image: str
    training: str
    test: str

    @property
    def parameters(self):
        return {"INPUT": self.image, "TRAINING": self.training, "CLASS_FIELD": "class", "VALIDATION": self.test}


def suite_cases(folder: Path, seed=0, swapped=False):
    """Write the ten cases' files for one noise draw. `swapped` trains on the test polygons, and tests on the rest."""
    generator = np.random.default_rng(seed)
    for scene, field, bands, sigmas, factor in SCENES:
        source = gdal.Open(str(DATA / "optical" / scene / "image.tif"))
        clean = read_raster(source.GetDescription())[np.array(bands) - 1]
        clean = clean if factor == 1 else np.rint(clean * factor).astype(np.uint16)
        nodata = source.GetRasterBand(1).GetNoDataValue()
        valid, limits = (clean != nodata).all(axis=0), np.iinfo(clean.dtype)
        stem = folder / f"{scene}-{seed}-{int(swapped)}"
        training, test = _split(source, valid, DATA / "optical" / scene / "training.gpkg", field, stem, swapped)
        for sigma in sigmas:
            noisy = np.rint(clean + sigma * generator.standard_normal(clean.shape))
            noisy = np.clip(noisy, limits.min + (nodata == limits.min), limits.max - (nodata == limits.max))
            noisy = np.where(valid, noisy, clean).astype(clean.dtype)
            image = write_raster(f"{stem}-{sigma}.tif", noisy, nodata, source.GetGeoTransform(), source.GetProjection())
            yield Case(scene, sigma, image, f"{stem}-0.tif", training, test)


def _split(source, valid, path, field, stem, swapped):
    """Within each class, polygons alternate between training and test."""
    store, seen, pixels, halves = ogr.Open(str(path)), Counter(), Counter(), ([], [])
    layer = store.GetLayer()
    for number, wkt, name in [(f.GetFID(), f.GetGeometryRef().ExportToWkt(), f[field]) for f in layer]:
        half = (seen[name] + swapped) % 2
        seen[name] += 1
        halves[half].append((wkt, name))
        if half == 0:
            canvas = gdal.GetDriverByName("MEM").Create("", source.RasterXSize, source.RasterYSize)
            canvas.SetGeoTransform(source.GetGeoTransform())
            canvas.SetProjection(layer.GetSpatialRef().ExportToWkt())
            layer.SetAttributeFilter(f"FID = {number}")
            gdal.RasterizeLayer(canvas, [1], layer, burn_values=[1])
            pixels[name] += int((canvas.ReadAsArray() * valid).sum())
    crs = layer.GetSpatialRef().ExportToWkt()
    return [
        write_features(f"{stem}-{role}.gpkg", [item for item in half if pixels[item[1]] >= FEWEST_TRAINING_PIXELS], crs)
        for role, half in zip(("training", "test"), halves, strict=True)
    ]
