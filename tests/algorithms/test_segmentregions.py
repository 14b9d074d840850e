"""Regions against parcels that were drawn, and their polygons against GEOS and GDAL."""

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingException
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

from noisewise.core.data.geo.grid import Grid
from noisewise.core.methods.regions import pieces, polygons
from support.files import TRANSFORM, files_in, read_features, read_raster, write_raster
from support.radar import areas_of, blobs, in_every_scale, speckle, speckled, voronoi
from support.toolbox import run


def segment(folder, values, **options):
    source = values if isinstance(values, str) else write_raster(folder / "in.tif", values)
    result = run("segmentregions", INPUT=source, OUTPUT=folder / "r.gpkg", OUTPUT_LABELS=folder / "r.tif", **options)
    result.labels, result.regions = read_raster(result["OUTPUT_LABELS"]), read_features(result["OUTPUT"])
    return result


def agreement(truth, labels):
    return adjusted_rand_score(truth[::2, ::2].ravel(), labels[::2, ::2].ravel())


def burnt(polygons, shape):
    store = gdal.GetDriverByName("Memory").Create("", 0, 0, 0, gdal.GDT_Unknown)
    layer = store.CreateLayer("regions")
    layer.CreateField(ogr.FieldDefn("id", ogr.OFTInteger))
    for number, polygon in enumerate(polygons, 1):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetField(0, number)
        feature.SetGeometry(polygon)
        layer.CreateFeature(feature)
    canvas = gdal.GetDriverByName("MEM").Create("", shape[1], shape[0], 1, gdal.GDT_Int32)
    canvas.SetGeoTransform(TRANSFORM)
    gdal.RasterizeLayer(canvas, [1], layer, options=["ATTRIBUTE=id"])
    return canvas.ReadAsArray()


def assert_tiling(polygons, labels):
    every = ogr.Geometry(ogr.wkbMultiPolygon)
    for polygon in polygons:
        assert polygon.IsValid()
        every.AddGeometry(polygon)
    areas = [sum(polygon.Area() for polygon in polygons), every.UnionCascaded().Area()]
    assert areas == pytest.approx([100 * np.count_nonzero(labels)] * 2, abs=1e-2)
    np.testing.assert_array_equal(burnt(polygons, labels.shape), labels)


@pytest.mark.parametrize(("blur", "least"), [(0, 0.96), (0.8, 0.92)])
def test_single_look_parcels(tmp_path, blur, least):
    scenes = [voronoi(512, seed=seed) for seed in (20, 21)]
    found = [agreement(areas, segment(tmp_path, speckled(levels, 1, blur)).labels) for levels, areas in scenes]
    assert np.mean(found) >= least


@pytest.mark.parametrize("form", ["white", "correlated", "many looks", "five bands", "one band thrice", "nodata"])
def test_flat_speckle_is_one_region(tmp_path, form):
    shape = (200, 600)
    flat = {
        "white": lambda: speckle(shape),
        "correlated": lambda: speckle(shape, 1, 1.0),
        "many looks": lambda: speckle(shape, 16, 0.6),
        "five bands": lambda: np.array([speckle(shape, 1, 0.7, seed) for seed in range(5)]),
        "one band thrice": lambda: np.array([speckle(shape)] * 3),
        "nodata": lambda: np.where((np.arange(600) % 40 < 20) & (np.arange(200)[:, None] > 1), np.nan, speckle(shape)),
    }[form]()
    result = segment(tmp_path, flat.astype(np.float32))
    assert result["COUNT"] == 1 and "no border that speckle does not explain" in result.warnings


def test_polygons_tile_the_valid_image_and_hold_its_means(tmp_path):
    amplitude = speckled(blobs(200, 2), 4)
    amplitude[50:80, 60:130] = amplitude[7::31, 5::23] = np.nan
    amplitude[150, 150] = 1e4
    result = segment(tmp_path, amplitude, MIN_PIXELS=80)
    np.testing.assert_array_equal(result.labels == 0, np.isnan(amplitude))
    assert_tiling([region["geometry"] for region in result.regions], result.labels)
    assert len(result.regions) == result["COUNT"] > 10 and not result.warnings
    for region in result.regions:
        own = amplitude[result.labels == region["id"]].astype(float)
        assert region["pixels"] == len(own) >= 80 and region["area"] == pytest.approx(100 * len(own))
        assert region["mean_1"] == pytest.approx(np.sqrt(np.mean(own**2)), rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_any_labels_become_valid_polygons(seed):
    """Noise has every knot: regions that touch themselves, nest, or are one pixel."""
    generator = np.random.default_rng(seed)
    classes = ndimage.median_filter(generator.integers(2 + seed % 3, size=(40, 50)), 1 + seed // 3 * 2)
    labels = areas_of(classes) * (generator.random(classes.shape) > 0.03)
    labels = np.unique(areas_of(labels) * (labels > 0), return_inverse=True)[1].reshape(labels.shape).astype(np.int32)
    made = polygons.RegionPolygons(Grid(40, 50, TRANSFORM), labels.max(), "noise")
    numbers = np.concatenate([made.add(labels[:17] - 1), made.add(labels[17:] - 1)])
    assert_tiling([ogr.CreateGeometryFromWkb(wkb) for wkb in made.outlines().polygons()], numbers)


def test_borders_are_smooth(tmp_path):
    rows, columns = np.indices((160, 160))
    disc = np.hypot(rows - 80, columns - 80) < 50
    _, inner = segment(tmp_path, speckled(1 + 2.0 * disc, 16)).regions
    assert inner["geometry"].Boundary().Length() == pytest.approx(2 * np.pi * 500, rel=0.02)  # stairs add 27%
    assert inner["geometry"].Area() == pytest.approx(100 * disc.sum(), rel=0.01)


@pytest.mark.parametrize(("looks", "softness"), [(5, 1.0), (16, 1.5)])
def test_a_soft_edge_leaves_no_sliver(tmp_path, looks, softness):
    levels, areas = voronoi(300, 14, 2)
    soft = np.exp(ndimage.gaussian_filter(np.log(levels), softness))
    assert segment(tmp_path, speckled(soft, looks, 0.7))["COUNT"] == areas.max()


def test_fields_that_touch_at_a_corner_stay_apart(tmp_path):
    board = np.kron(np.indices((4, 4)).sum(axis=0) % 2 + 1.0, np.ones((50, 50)))
    for seed in range(3):
        fields = segment(tmp_path, speckled(board, seed=seed)).regions
        assert len(fields) == 16 and np.mean([field["geometry"].Boundary().Length() for field in fields]) < 2020


def test_no_seam_shows(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "BLOCK", 64)
    monkeypatch.setattr("noisewise.core.methods.regions.workflow.BLOCK", 64)
    levels, _ = voronoi(400, 25, seed=3)
    levels[199:205] = 0.3  # a river through seven blocks
    labels = segment(tmp_path, speckled(levels, 2)).labels
    assert agreement(areas_of(levels), labels) > 0.96 and len(set(labels[202])) == 1
    crossings = (np.diff(labels, axis=1) != 0).sum(axis=0)
    assert crossings[63::64].mean() < 1.5 * crossings.mean()


def test_bands_separate_what_one_does_not_and_name_their_means(tmp_path):
    rows, columns = np.indices((120, 120))
    bands = [speckled(1 + 1.0 * (side > 60), seed=seed) for seed, side in enumerate((rows, columns))]
    angle = np.float32(30 + columns / 100 + rows / 1000)
    dataset = gdal.Open(source := write_raster(tmp_path / "in.tif", np.array([*bands, angle])), gdal.GA_Update)
    for number, name in enumerate(("VV", "VH", "angle"), 1):
        dataset.GetRasterBand(number).SetDescription(name)
    del dataset
    both = segment(tmp_path, source)
    assert "no radar brightness in band 3" in both.warnings
    assert [(round(r["mean_VV"], -1), round(r["mean_VH"], -1)) for r in both.regions] == [
        (50, 50),
        (50, 100),
        (100, 50),
        (100, 100),
    ]
    assert segment(tmp_path, source, BANDS=[2])["COUNT"] == 2


def test_every_scale_gives_the_same_regions(tmp_path):
    first, *others = (segment(tmp_path, values).labels for values in in_every_scale(speckled(blobs(128))).values())
    assert first.max() > 3 and all(agreement(first, labels) > 0.99 for labels in others)


def test_a_despeckled_image_is_judged_by_its_former_speckle(tmp_path):
    levels, areas = voronoi(256, 12)
    source = write_raster(tmp_path / "noisy.tif", speckled(levels, 1, 0.7))
    smooth = run("despeckle", INPUT=source, METHOD=4, OUTPUT=tmp_path / "smooth.tif")["OUTPUT"]
    known, bare = segment(tmp_path, smooth), segment(tmp_path, read_raster(smooth), SCALE=1)
    assert agreement(areas, known.labels) > 0.92 and "was despeckled" in known.notes and not known.warnings
    assert agreement(areas, bare.labels) > 0.9 and "as if filtered" in bare.warnings


def test_an_extent_is_tiled_by_the_regions_of_that_part(tmp_path):
    levels, areas = voronoi(200, 8)
    result = segment(tmp_path, speckled(levels, 4), EXTENT="500330,501900,3998300,3999800")
    assert agreement(areas[20:170, 33:190], result.labels) > 0.96
    assert_tiling([region["geometry"] for region in result.regions], np.pad(result.labels, ((20, 30), (33, 10))))


def test_more_merging_gives_fewer_regions(tmp_path):
    amplitude = speckled(voronoi(200, 40)[0])
    counts = [segment(tmp_path, amplitude, MERGING=merging)["COUNT"] for merging in (1, 10, 1000)]
    assert counts[0] > counts[1] > counts[2] == 1


@pytest.mark.parametrize(("module", "limit"), [(pieces, "MAX_PIECES"), (polygons, "MAX_RUNS")])
def test_too_many_regions_are_refused(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(QgsProcessingException, match="over 5 .*limit. Raise “Merging strength” .MERGING."):
        segment(tmp_path, speckled(blobs(128)))
    assert files_in(tmp_path) == ["in.tif"]


def test_a_band_chosen_twice_shifts_no_mean(tmp_path):
    bands = np.array([level * speckled(np.ones((80, 80)), seed=level) for level in (1, 3)])
    (region,) = segment(tmp_path, bands, BANDS="1,1,2", SCALE=1).regions
    means = np.sqrt(np.mean(bands[[0, 0, 1]].astype(float) ** 2, axis=(1, 2)))
    assert [region[f"mean_{place}"] for place in (1, 2, 3)] == pytest.approx(means, rel=1e-4)
