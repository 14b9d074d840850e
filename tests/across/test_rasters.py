"""Rasters as users bring them: an ordinary file gives every algorithm the same result as a clean one."""

import zipfile
from functools import cache

import numpy as np
import pytest
from osgeo import gdal, osr

from noisewise.core.api import Progress, Source, read_features
from noisewise.core.data.engine.sampling import read_window
from noisewise.core.data.raster.opening import open_image
from support.files import TRANSFORM, box, read_raster, write_features, write_raster
from support.jobs import JOBS, LAND, RADAR, SIZE, outcome, scene
from support.toolbox import run

HOLES = ((30, 40, 9, 14), (0, 0, SIZE, 3))
HOLE = np.zeros((SIZE, SIZE), bool)
for _row, _column, _height, _width in HOLES:
    HOLE[_row : _row + _height, _column : _column + _width] = True


def across(forms, for_all, skip=lambda job, form: False, thorough=()):
    """Every job meets one form, and a quick one two more in turn. The reader meets all, as do `thorough` jobs."""
    pairs = []
    for turn, job in enumerate(JOBS):
        others = [form for form in forms if form != for_all and not skip(job, form)]
        if str(job) not in thorough:
            others = [] if job.slow else [others[(2 * turn + step) % len(others)] for step in (0, 1)]
        pairs += [(job, form) for form in (for_all, *others)]
    return pytest.mark.parametrize(("job", "form"), pairs, ids=str)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A job's outcome on a plain GeoTIFF, with NaN in the hole or without a hole."""

    @cache
    def of(index, holed):
        folder, values = tmp_path_factory.mktemp("clean"), JOBS[index].values
        values[:, HOLE & holed] = np.nan
        return outcome(JOBS[index].run(folder, write_raster(folder / "image.tif", values, np.nan)))

    return lambda job, holed=False: of(JOBS.index(job), holed)


def marked(value, tag=None, bands=slice(None), **parameters):
    def make(path, values):
        values[bands, HOLE] = value
        return {"INPUT": write_raster(path, values, tag), **parameters}

    return make


def with_mask_band(path, values):
    dataset = gdal.Open(write_raster(path, values), gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteArray(255 * ~HOLE)
    return {"INPUT": str(path)}


def with_alpha_band(path, values):
    dataset = gdal.Open(write_raster(path, np.concatenate([values, np.float32(255) * ~HOLE[None]])), gdal.GA_Update)
    dataset.GetRasterBand(len(values) + 1).SetColorInterpretation(gdal.GCI_AlphaBand)
    return {"INPUT": str(path)}


def excluded(path, values):
    polygons = write_features(path.with_suffix(".gpkg"), [(box(*hole), 1) for hole in HOLES])
    return {"INPUT": write_raster(path, values), "EXCLUDE": polygons}


def marked_band_by_band(path, values):
    markers = (-99999, -32768, -1)
    bands = [
        write_raster(f"{path}{n}.tif", np.where(HOLE, np.float32(m), band), m)
        for n, (band, m) in enumerate(zip(values, markers, strict=False))
    ]
    gdal.BuildVRT(str(path.with_suffix(".vrt")), bands, separate=True).FlushCache()
    return {"INPUT": str(path.with_suffix(".vrt"))}


NODATA_FORMS = {
    "0": marked(0, 0),
    "-3.4e38": marked(np.finfo(np.float32).min, -3.4e38),
    "untagged infinity in one band": marked(np.inf, bands=0),
    "NODATA": marked(-9999, NODATA=-9999),
    "another value in each band": marked_band_by_band,
    "mask band": with_mask_band,
    "alpha band": with_alpha_band,
    "EXCLUDE": excluded,
}


def as_read(path, **options):
    image = open_image(Source(str(path), **options), Progress())
    tile = read_window(image, image.grid.window)
    return tile.values, tile.valid


@pytest.mark.parametrize("form", NODATA_FORMS)
def test_the_reader_finds_nodata_however_it_is_marked(tmp_path, form):
    given = NODATA_FORMS[form](tmp_path / "image.tif", scene(LAND)[0].copy())
    exclude = read_features(given["EXCLUDE"]) if "EXCLUDE" in given else None
    found = as_read(given["INPUT"], nodata=given.get("NODATA"), exclude=exclude)
    np.testing.assert_equal(found, (scene(LAND)[0] * ~HOLE, ~HOLE))


@across(NODATA_FORMS, "EXCLUDE")
def test_however_nodata_is_marked(tmp_path, clean, job, form):
    given = NODATA_FORMS[form](tmp_path / "image.tif", job.values)
    if "one band" in form and job.kind == LAND and "classif" in job.algorithm:
        given["MAX_MISSING"] = 0  # or the other bands would stand in for it
    found, expected = outcome(job.run(tmp_path, given.pop("INPUT"), **given)), clean(job, holed=True)
    if "OUTPUT_MODEL" in found and "image_band_count" in found["OUTPUT_MODEL"]:
        found["OUTPUT_MODEL"]["image_band_count"] = expected["OUTPUT_MODEL"]["image_band_count"]
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize(
    "job", [job for job in JOBS if job.outputs[0] == "OUTPUT" and job.algorithm != "fitboundaries"], ids=str
)
def test_nodata_stays_nodata_and_its_neighbours_stay_sane(clean, job):
    whole = clean(job)
    for name, holed in clean(job, holed=True).items():
        if isinstance(holed, np.ndarray):
            missing = np.isnan(holed) if holed.dtype.kind == "f" else holed == np.iinfo(holed.dtype).max
            assert missing[..., HOLE].all()
            assert missing[..., ~HOLE].mean() < 0.02
            low, high = np.nanmin(whole[name]).astype(float), np.nanmax(whole[name]).astype(float)
            assert low - (high - low) <= holed[~missing].min() and holed[~missing].max() <= high + (high - low)


def translated(name, options, source="{}"):
    def make(folder, values):
        gdal.Translate(str(folder / name), write_raster(folder / "plain.tif", values), options=options).FlushCache()
        return source.format(folder / name)

    return make


def zipped(folder, values):
    with zipfile.ZipFile(folder / "scene.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(write_raster(folder / "plain.tif", values), "image.tif")
    return f"/vsizip/{folder}/scene.zip/image.tif"


def scaled(folder, values):
    stored = write_raster(folder / "stored.tif", (values * 2 - 20_000).astype(np.int16))
    gdal.Translate(str(folder / "scaled.tif"), stored, options="-a_scale 0.5 -a_offset 10000").FlushCache()
    return str(folder / "scaled.tif")


STORAGE_FORMS = {
    "tiled and compressed": translated("a.tif", "-co TILED=YES -co BLOCKXSIZE=16 -co BLOCKYSIZE=16 -co COMPRESS=LZW"),
    "VRT of Float64": translated("a.vrt", "-ot Float64"),
    "JPEG 2000": translated("a.jp2", "-of JP2OpenJPEG -ot UInt16 -co REVERSIBLE=YES -co QUALITY=100"),
    "netCDF sub-dataset": translated("a.nc", "-of netCDF", 'NETCDF:"{}":Band1'),
    "GeoPackage sub-dataset": translated("a.gpkg", "-of GPKG -co RASTER_TABLE=scene", "GPKG:{}:scene"),
    "zip": zipped,
    "scale and offset": scaled,
}


def does_not_apply(job, form):
    one_band = job.reads_classes or job.kind in (1, 2, 4)
    # Class codes are the stored numbers, and added noise is rounded to a whole-number type.
    by_type = (job.reads_classes and form == "scale and offset") or (
        job.algorithm in ("addnoise", "noisestudy") and form in ("JPEG 2000", "scale and offset")
    )
    return by_type or ("sub-dataset" in form and not one_band)


@pytest.mark.parametrize("form", STORAGE_FORMS)
def test_the_reader_gives_the_values_however_they_are_stored(tmp_path, form):
    values = scene(RADAR if "sub-dataset" in form else LAND)[0]
    np.testing.assert_array_equal(as_read(STORAGE_FORMS[form](tmp_path, values))[0], values)


@across(STORAGE_FORMS, "zip", does_not_apply)
def test_however_it_is_stored(tmp_path, clean, job, form):
    folder = tmp_path if "sub-dataset" in form else tmp_path / "Снимки l'été «2» 雪"
    folder.mkdir(exist_ok=True)
    np.testing.assert_equal(outcome(job.run(folder, STORAGE_FORMS[form](folder, job.values))), clean(job))


GEOREFERENCING = {
    "none": {"transform": None, "crs": None},
    "control points": {"transform": None, "crs": None},
    "RPC": {"transform": None, "crs": None},
    "rotated, y rising": {"transform": (5e5, 8, -6, 4e6, 6, 8)},
    "degrees": {"transform": (10, 1e-4, 0, 50, 0, -1e-4), "crs": "EPSG:4326"},
    "no EPSG code": {"transform": TRANSFORM, "crs": "+proj=lcc +lat_1=34 +lat_2=36 +lon_0=-79 +ellps=GRS80"},
}


def georeferenced(path, array, form):
    dataset = gdal.Open(write_raster(path, array, **GEOREFERENCING[form]), gdal.GA_Update)
    if form == "control points":
        corners = [(0, 0), (SIZE, 0), (0, SIZE), (SIZE, SIZE)]
        dataset.SetGCPs(
            [gdal.GCP(3 + x / 1e4 + y / 5e4, 51 - y / 1e4, 0, x, y) for x, y in corners], osr.GetUserInputAsWKT("WGS84")
        )
    if form == "RPC":
        terms = {"LINE_NUM": [0, 0, -1], "LINE_DEN": [1], "SAMP_NUM": [0, 1], "SAMP_DEN": [1]}
        rpc = {f"{name}_COEFF": " ".join(map(str, c + [0] * (20 - len(c)))) for name, c in terms.items()}
        for name, offset, scale in (
            ("LINE", 48, 48),
            ("SAMP", 48, 48),
            ("LAT", 51, 0.01),
            ("LONG", 3, 0.01),
            ("HEIGHT", 0, 1),
        ):
            rpc |= {f"{name}_OFF": str(offset), f"{name}_SCALE": str(scale)}
        dataset.SetMetadata(rpc, "RPC")
    return str(path)


def placement(path):
    dataset = gdal.Open(path)
    points = [(p.GCPX, p.GCPY, p.GCPPixel, p.GCPLine) for p in dataset.GetGCPs()]
    crs = dataset.GetSpatialRef() or dataset.GetGCPSpatialRef()
    return (
        dataset.GetGeoTransform(can_return_null=True),
        points,
        crs and crs.ExportToProj4(),
        dataset.GetMetadata("RPC"),
    )


@across(GEOREFERENCING, "control points", thorough=("classify", "detecttargets", "detectships", "segmentregions"))
def test_outputs_overlay_the_input_and_nothing_is_invented(tmp_path, clean, job, form):
    source = georeferenced(tmp_path / "image.tif", job.values, form)
    truth = georeferenced(tmp_path / "labels.tif", scene(job.kind)[1], form)
    results = run(job.algorithm, **job.parameters(tmp_path, source, truth))
    for name, value in results.items():
        if str(value).endswith(".tif") and name != "OUTPUT_ACCUMULATOR":
            assert placement(value) == placement(source)
            np.testing.assert_array_equal(read_raster(value), clean(job)[name])
        elif isinstance(value, int | float) and name != "CHANGED_AREA":  # the pixels have other sizes
            assert value == clean(job)[name]


@pytest.mark.parametrize(
    "job",
    [job for job in JOBS if not job.reads_classes and not job.slow and job.algorithm != "evaluatedetector"],
    ids=str,
)
def test_an_untagged_zero_border_is_data_with_a_warning(tmp_path, job):
    values = job.values
    values[:, :, :4] = 0
    results = job.run(tmp_path, write_raster(tmp_path / "image.tif", values))
    assert "NODATA" in results.warnings
    for array in outcome(results).values():
        if isinstance(array, np.ndarray):
            assert np.isfinite(array[..., 4:]).all() and not np.isinf(array).any()


@pytest.mark.parametrize("job", [job for job in JOBS if job.kind == 2], ids=str)
def test_a_palette_picture_is_read_as_brightness(tmp_path, job):
    grey = (job.values[0] / job.values.max() * 255).astype(np.uint8)
    expected = outcome(job.run(tmp_path, write_raster(tmp_path / "grey.tif", grey)))
    shuffle, table = np.random.default_rng(0).permutation(256).astype(np.uint8), gdal.ColorTable()
    for level, entry in enumerate(shuffle.tolist()):
        table.SetColorEntry(entry, (level, level, level, 255))
    dataset = gdal.Open(write_raster(tmp_path / "palette.tif", shuffle[grey]), gdal.GA_Update)
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    np.testing.assert_equal(outcome(job.run(tmp_path, str(tmp_path / "palette.tif"))), expected)


@pytest.mark.parametrize("job", [job for job in JOBS if job.algorithm in ("classify", "segmenttexture")], ids=str)
def test_reflectance_in_either_range_gives_the_same_classes(tmp_path, clean, job):
    results = job.run(tmp_path, write_raster(tmp_path / "image.tif", job.values / np.float32(10_000)))
    assert (read_raster(results["OUTPUT"]) == clean(job)["OUTPUT"]).mean() > 0.999
