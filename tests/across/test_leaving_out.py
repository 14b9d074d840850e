"""MASK, EXCLUDE_BUFFER and EXTENT, in every algorithm that has them."""

from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal, ogr, osr
from qgis.core import QgsApplication, QgsProcessingException

from noisewise.core.api import Progress, Source
from noisewise.core.data.engine.sampling import thumbnail
from noisewise.core.data.geo.window import Window
from noisewise.core.data.raster.opening import open_image
from support import jobs
from support.files import CRS, TRANSFORM, box, read_features, read_raster, write_features, write_raster
from support.toolbox import run

QUICK = [job for job in jobs.JOBS if not job.slow]
MAPPING = [job for job in QUICK if "OUTPUT" in job.outputs and job.algorithm not in ("fitboundaries", "samplepoints")]
PART, EXTENT = np.s_[..., 20:70, 33:90], "500330,500900,3999300,3999800"


def left_out(folder, shape=(40, 40), georeferencing=None, **parameters):
    image = write_raster(folder / "flat.tif", np.full(shape, 9, np.float32), **georeferencing or {})
    return np.isnan(read_raster(run("addnoise", INPUT=image, SIGMA=1, OUTPUT=folder / "o.tif", **parameters)["OUTPUT"]))


def test_every_image_algorithm_has_a_mask_and_those_that_map_an_extent():
    for algorithm in QgsApplication.processingRegistry().providerById("noisewise").algorithms():
        kinds = {each.name(): each.type() for each in algorithm.parameterDefinitions()}
        if "INPUT" in kinds and algorithm.name() != "samplepoints":
            assert {"MASK", "MASK_VALUES", "EXCLUDE_BUFFER"} <= set(kinds), algorithm.name()
            is_mapped = "rasterDestination" in kinds.values() or algorithm.name() == "classifyparcels"
            assert ("EXTENT" in kinds) == is_mapped, algorithm.name()


@pytest.mark.parametrize("job", QUICK, ids=str)
def test_a_coarser_mask_is_the_same_as_nodata(tmp_path, job):
    coarse, values = np.zeros((48, 48), np.uint8), job.values
    coarse[5:12, 20:31] = 9
    mask = write_raster(tmp_path / "mask.tif", coarse, transform=(500_000, 20, 0, 4_000_000, 0, -20))
    masked = jobs.outcome(job.run(tmp_path, write_raster(tmp_path / "image.tif", values), MASK=mask))
    values[:, 10:24, 40:62] = np.nan
    np.testing.assert_equal(masked, jobs.outcome(job.run(tmp_path, write_raster(tmp_path / "image.tif", values))))


@pytest.mark.parametrize(
    ("listed", "nodata", "expected"),
    [("", None, (1, 2, 3)), ("", 3, (1, 2)), ("1, 3", None, (1, 3)), ("0", 0, (0,)), ("300", None, ())],
)
def test_mask_values_choose_the_pixels_and_those_beyond_the_mask_stay(tmp_path, listed, nodata, expected):
    codes = (np.arange(40 * 30).reshape(40, 30) % 4).astype(np.uint8)
    found = left_out(tmp_path, MASK=write_raster(tmp_path / "mask.tif", codes, nodata), MASK_VALUES=listed)
    np.testing.assert_array_equal(found, np.pad(np.isin(codes, expected), ((0, 0), (0, 10))))


def test_a_mask_cannot_be_overwritten(tmp_path):
    mask = write_raster(tmp_path / "o.tif", np.eye(40, dtype=np.uint8))
    with pytest.raises(QgsProcessingException, match="input"):
        left_out(tmp_path, MASK=mask)
    np.testing.assert_array_equal(read_raster(mask), np.eye(40))


@pytest.mark.parametrize("column", [18, -6])
def test_the_buffer_is_in_metres_on_oblong_pixels_and_reaches_in_from_outside(tmp_path, column):
    land = write_features(tmp_path / "land.gpkg", [(box(18, column, 4, 4), "land")])
    oblong = {"transform": (500_000, 10, 0, 4_000_000, 0, -5)}
    found = left_out(tmp_path, (80, 40), oblong, EXCLUDE=land, EXCLUDE_BUFFER=72)
    down, across = (np.indices((80, 40)) + 0.5) * np.array([5, 10])[:, None, None]
    distance = np.hypot(
        *(np.maximum(abs(a - middle) - 20, 0) for a, middle in ((down, 200), (across, 10 * column + 20)))
    )
    assert found[distance < 71.5].all() and not found[distance > 72].any() and found.any()


def test_the_buffer_is_in_metres_on_a_raster_in_degrees(tmp_path):
    spot = "POLYGON((10.01999 59.97999,10.02001 59.97999,10.02001 59.98001,10.01999 59.97999))"
    land = write_features(tmp_path / "land.gpkg", [(spot, "land")], "EPSG:4326")
    degrees = {"transform": (10, 0.001, 0, 60, 0, -0.001), "crs": "EPSG:4326"}
    found = left_out(tmp_path, (40, 40), degrees, EXCLUDE=land, EXCLUDE_BUFFER=800)
    assert abs(found.any(axis=1).sum() - 1600 / 111.4) < 1.5 and abs(found.any(axis=0).sum() - 1600 / 55.8) < 1.5


# Regions are numbered and closed within the extent, so they have a test of their own.
@pytest.mark.parametrize("job", [job for job in MAPPING if job.algorithm != "segmentregions"], ids=str)
def test_an_extent_is_that_part_of_the_whole_map(tmp_path, job):
    image = write_raster(tmp_path / "image.tif", job.values)
    if job.algorithm == "classpolygons":  # a patch that the extent cuts may fall under any minimum
        job = replace(job, options={"MIN_AREA": 0})
    whole = jobs.outcome(job.run(tmp_path, image))
    results = job.run(tmp_path, image, EXTENT=EXTENT)
    for name, part in jobs.outcome(results).items():
        if isinstance(part, np.ndarray):
            np.testing.assert_array_equal(part, whole[name][PART])
            assert gdal.Open(results[name]).GetGeoTransform() == (500_330, 10, 0, 3_999_800, 0, -10)
        elif name == "OUTPUT_AREAS":  # they come from the whole image, as training does
            assert part == whole[name]
        elif job.algorithm == "classpolygons" and name == "OUTPUT":
            assert sum(row["area"] for row in part) == pytest.approx(57 * 50 / 100)
        elif name == "OUTPUT_POLYGONS":
            assert sum(row["area"] for row in part) == pytest.approx(results["CHANGED_AREA"], rel=0.02)
        elif name == "OUTPUT_LINES":
            x, y = np.concatenate([ogr.CreateGeometryFromWkt(row["geometry"]).GetPoints() for row in part]).T
            assert x.min() > 500_330 and x.max() < 500_900 and y.min() > 3_999_300 and y.max() < 3_999_800
        elif isinstance(part, list):
            assert len(part) == results["COUNT"] <= len(whole[name])
            assert all(33 <= row["column"] <= 90 and 20 <= row["row"] <= 70 for row in part)


def test_objects_are_sieved_in_their_place_within_an_extent(tmp_path):
    values = np.random.default_rng(0).normal(100, 1, (96, 96)).astype(np.float32)
    values[30:32, 40:42] = values[50, 60] = 150
    image = write_raster(tmp_path / "image.tif", values)
    found = run("detecttargets", INPUT=image, EXTENT=EXTENT, MIN_PIXELS=3, OUTPUT=tmp_path / "o.tif")
    assert np.argwhere(read_raster(found["OUTPUT"]) == 1).tolist() == [[10, 7], [10, 8], [11, 7], [11, 8]]


def test_boundaries_are_sought_only_within_an_extent(tmp_path):
    classes = write_raster(tmp_path / "map.tif", np.repeat([[1, 2, 3]], [15, 45, 36], 1).repeat(96, 0).astype(np.uint8))
    lines = read_features(
        run("fitboundaries", INPUT=classes, COUNT=2, EXTENT=EXTENT, OUTPUT=tmp_path / "o.gpkg")["OUTPUT"]
    )
    assert [round(line["geometry"].Centroid().GetX(), -1) for line in lines] == [500_600]


def test_an_extent_in_degrees_crops_a_raster_placed_by_control_points(tmp_path):
    image = write_raster(tmp_path / "image.tif", np.arange(96 * 96, dtype=np.float32).reshape(96, 96), None, None, None)
    dataset = gdal.Open(image, gdal.GA_Update)
    points = [gdal.GCP(10 + c / 1000, 50 - r / 1000, 0, c, r) for c in (0, 48, 96) for r in (0, 48, 96)]
    dataset.SetGCPs(points, osr.GetUserInputAsWKT("EPSG:4326"))
    del dataset
    extent = "10.0335,10.0895,49.9305,49.9795 [EPSG:4326]"
    part = gdal.Open(run("addnoise", INPUT=image, SIGMA=0.001, EXTENT=extent, OUTPUT=tmp_path / "o.tif")["OUTPUT"])
    np.testing.assert_array_equal(part.ReadAsArray().round(), read_raster(image)[PART])
    assert [(p.GCPPixel + 33, p.GCPLine + 20) for p in part.GetGCPs()] == [(p.GCPPixel, p.GCPLine) for p in points]


@pytest.mark.parametrize(
    ("extent", "message"), [("0,10,0,10", "does not overlap"), ("500000,500050,3999950,4000000", "no valid pixels")]
)
def test_an_extent_with_nothing_in_it_is_refused(tmp_path, extent, message):
    values = np.ones((40, 40), np.float32)
    values[:5] = np.nan
    image = write_raster(tmp_path / "image.tif", values, transform=TRANSFORM, crs=CRS)
    with pytest.raises(QgsProcessingException, match=message):
        run("addnoise", INPUT=image, SIGMA=1, EXTENT=extent, OUTPUT=tmp_path / "o.tif")


def test_the_reports_picture_of_an_extent_is_of_that_part(tmp_path, monkeypatch):
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    values = np.arange(96 * 96, dtype=np.float32).reshape(96, 96)
    image = open_image(Source(write_raster(tmp_path / "a.tif", values)), Progress())
    picture = thumbnail(image, Progress(), 20, Window(20, 33, 50, 57))[0][0]
    np.testing.assert_array_equal(picture, values[PART][::3, ::3])


def test_bits_and_a_band_choose_from_a_mask_of_flags_and_the_loss_is_stated(tmp_path):
    flags = np.resize(np.uint8([0, 2, 32, 34, 8, 96, 64, 32]), (40, 40))
    mask = write_raster(tmp_path / "flags.tif", np.array([np.ones_like(flags), flags]))
    np.testing.assert_array_equal(
        left_out(tmp_path, MASK=mask, MASK_BAND=2, MASK_BITS="1, 3"), np.isin(flags, (2, 34, 8))
    )
    given = {"INPUT": tmp_path / "flat.tif", "SIGMA": 1, "OUTPUT": tmp_path / "o.tif", "MASK": mask, "MASK_BAND": 2}
    chosen, blind = run("addnoise", **given, MASK_BITS="1"), run("addnoise", **given)
    assert "About 25% of “flat” lies under" in chosen.notes and not chosen.warnings
    assert "values 2, 8, 32, 34, 64, 96" in blind.warnings and "About 88%" in blind.warnings
    with pytest.raises(QgsProcessingException, match="from 0 to 7"):
        run("addnoise", **given, MASK_BITS="8")


def test_a_mask_that_does_less_than_it_seems_to_says_so(tmp_path):
    def masked(values, nodata=None, **options):
        mask = write_raster(tmp_path / "mask.tif", values.astype(np.uint16), nodata)
        return run("addnoise", INPUT=image, SIGMA=1, OUTPUT=tmp_path / "o.tif", MASK=mask, **options)

    image, west = write_raster(tmp_path / "a.tif", np.full((40, 40), 9, np.float32)), np.indices((40, 40))[1] < 10
    assert "no value for about 50%" in masked(west[:20]).warnings
    assert "no value for about 75%" in masked(np.where(west, 1, 255), 255, MASK_VALUES="0").warnings
    assert not masked(np.where(west, 1, 255), 255).warnings
    assert "leaves out none" in masked(west, 1).notes
    np.testing.assert_array_equal(
        np.isnan(read_raster(masked(np.where(west, 1, 64), 1, MASK_BITS="0")["OUTPUT"])), west
    )
