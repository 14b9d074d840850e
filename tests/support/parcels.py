"""Simulated crop parcels, and the plain forest that is the peer on real ones."""

import numpy as np
from osgeo import gdal, ogr

from .files import box, write_features, write_raster

CROPS = "barley", "grass", "maize"


def farmland(folder, across=12, side=8, dates=10, cloud=0.3, contrast=1.0, seed=0):
    """A time series of square parcels. Returns its path, and each parcel's WKT and true crop."""
    generator = np.random.default_rng(seed)
    crops = generator.choice(3, (across, across), p=(0.55, 0.3, 0.15))
    seasons = 0.5 + 0.3 * contrast * np.sin(np.linspace(0, 5, dates)[:, None] + (0, 1.5, 3))
    values = (seasons[:, crops] + generator.normal(0, 0.04, (dates, across, across))).repeat(side, 1).repeat(side, 2)
    values += generator.normal(0, 0.05, values.shape)
    is_cloud = (generator.random((dates, across // 2 + 1, across // 2 + 1)) < cloud).repeat(19, 1).repeat(19, 2)
    values[
        np.resize(is_cloud, (dates, 19 * (across // 2 + 1), 19 * (across // 2 + 1)))[
            :, : across * side, : across * side
        ]
    ] = np.nan
    shapes = [box(row * side, column * side, side, side) for row, column in np.ndindex(across, across)]
    return write_raster(folder / "series.tif", values.astype(np.float32)), shapes, [CROPS[k] for k in crops.ravel()]


def declared(folder, shapes, labels):
    (folder / "parcels.gpkg").unlink(missing_ok=True)
    return write_features(folder / "parcels.gpkg", list(zip(shapes, labels, strict=True)))


def plain_forest(image, features, field, seed):
    """The share of `features` that a forest on parcel means gets right, with their own folds and gaps interpolated."""
    from sklearn.ensemble import RandomForestClassifier

    dataset, means = gdal.Open(str(image)), []
    values = dataset.ReadAsArray()
    for feature in features:
        store = ogr.GetDriverByName("GPKG").CreateDataSource("/vsimem/one.gpkg")
        layer = store.CreateLayer("one", dataset.GetSpatialRef())
        layer.CreateFeature((row := ogr.Feature(layer.GetLayerDefn()), row.SetGeometry(feature["geometry"]))[0])
        for options in ([], ["ALL_TOUCHED=TRUE"]):
            mask = gdal.Translate("", dataset, format="MEM", bandList=[1])
            mask.GetRasterBand(1).Fill(0)
            gdal.RasterizeLayer(mask, [1], layer, burn_values=[1], options=options)
            if (inside := mask.ReadAsArray() == 1).any():
                break
        del layer, store
        gdal.Unlink("/vsimem/one.gpkg")
        own = np.ma.masked_invalid(values[:, inside]).mean(axis=1)
        means.append(np.interp(np.arange(len(own)), np.flatnonzero(~np.ma.getmaskarray(own)), own.compressed()))
    means, labels, folds = np.array(means), *(np.array([each[key] for each in features]) for key in (field, "fold"))
    right = 0
    for held in (folds == fold for fold in set(folds)):
        right += (
            RandomForestClassifier(random_state=seed).fit(means[~held], labels[~held]).predict(means[held])
            == labels[held]
        ).sum()
    return right / len(labels)
