"""Clusters of the labelled real scenes, beside scikit-learn's k-means."""

import numpy as np
from osgeo import gdal, ogr

from .files import DATA, read_raster
from .toolbox import run

FIELDS = {"amazon_tm_1988": "class", "amazon_s2": "class", "chiapas_etm": "class", "raleigh_etm_2000": "label"}
HELD_OUT = "mato_grosso_modis", "old_map", "slovenia_ndvi"
SCENES = *FIELDS, "dubai_desert", "potsdam_enmap", "spain_flood_s1", *HELD_OUT


def labelled_scene(name):
    """Its path, and each pixel's class or 0."""
    if name not in FIELDS:
        halves = [gdal.Open(str(DATA / "landcover" / name / f"half_{n}.tif")) for n in (1, 2)]
        planes = [half.ReadAsArray() * (half.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0) for half in halves]
        return DATA / "landcover" / name / "image.tif", np.maximum(*planes)
    path, store = DATA / "optical" / name / "image.tif", ogr.Open(str(DATA / "optical" / name / "training.gpkg"))
    plane, layer = gdal.Translate("", str(path), format="MEM", bandList=[1], noData="none"), store.GetLayer()
    plane.GetRasterBand(1).Fill(0)
    for code, label in enumerate(sorted({feature[FIELDS[name]] for feature in layer}), 1):
        layer.SetAttributeFilter(f"{FIELDS[name]} = '{label}'")
        gdal.RasterizeLayer(plane, [1], layer, burn_values=[code])
    return path, plane.ReadAsArray().astype(int)


def rand_indices(name, folder):
    """Ours with the number of clusters chosen, ours with the true number, and k-means with the true number."""
    from sklearn.cluster import KMeans
    from sklearn.metrics import adjusted_rand_score

    path, truth = labelled_scene(name)
    count = len(np.unique(truth[truth > 0]))
    maps = [
        read_raster(run("clusterimage", INPUT=path, CLASSES=n, OUTPUT=folder / f"{n}.tif")["OUTPUT"])
        for n in (0, count)
    ]
    is_valid, values = maps[0] < 255, gdal.Open(str(path)).ReadAsArray().astype(float)
    values = np.where(np.isnan(values), np.nanmedian(values, axis=(1, 2), keepdims=True), values)
    sample, scored = np.random.default_rng(0).permutation(values[:, is_valid].T)[:10_000], is_valid & (truth > 0)
    peer = KMeans(count, n_init=3, random_state=0).fit(sample).predict(values[:, scored].T)
    return [adjusted_rand_score(truth[scored], own) for own in (maps[0][scored], maps[1][scored], peer)]
