"""Files from other programs: fill, dead bands, names kept elsewhere. Each gives the clean result or its true cause."""

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import (
    QgsColorRampShader,
    QgsPalettedRasterRenderer,
    QgsProcessingException,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor
from scipy import ndimage
from scipy.io import netcdf_file

from noisewise.algorithms.adapter.style_files import styled_classes
from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Source
from noisewise.core.data.raster.opening import open_image
from support import landscape
from support.files import CRS, box, read_features, read_json, read_raster, write_features, write_raster
from support.globe import DEGREES, convert
from support.jobs import JOBS, outcome
from support.toolbox import run

Y, X = np.indices((200, 240))
FILLED = {
    "a hole": np.hypot(Y - 90, X - 130) < 12,
    "a collar": abs(Y - 100) + abs(X - 120) > 170,
    "scan gaps": (Y + X // 12) % 33 < 2,
    "thin scan gaps": (Y + X // 8) % 32 < 1,
    "small clouds": ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(Y.shape), 1.5) > 0.19,
    "scattered": np.random.default_rng(1).random(Y.shape) < 0.05,
}
several_bands = pytest.mark.parametrize(
    "job", [job for job in JOBS if job.kind in (0, 3) and not job.reads_classes], ids=str
)


def warnings_of(path, **options):
    progress = Progress()
    open_image(Source(str(path), **options), progress)
    return " ".join(progress.warnings)


def named(path, *names):
    dataset = gdal.Open(path, gdal.GA_Update)
    for number, name in enumerate(names, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    return path


@pytest.mark.parametrize("where", FILLED)
@pytest.mark.parametrize(
    ("dtype", "value", "bands"),
    [("u1", 0, 3), ("u1", 255, 3), ("u2", 65535, 1), ("i2", -9999, 3), ("f4", -32768, 1), ("u2", 1, 3), ("f4", 0, 1)],
)
def test_untagged_fill_is_warned_of_with_its_value(tmp_path, where, dtype, value, bands):
    value = 0 if value == 1 and where in ("small clouds", "scattered") else value  # only customary values, if not solid
    values = np.random.default_rng(0).normal(100, 15, (bands, *Y.shape)).astype(dtype)
    values[:, FILLED[where]] = value
    path = write_raster(tmp_path / "a.tif", values)
    assert f"set NODATA to {value}." in warnings_of(path)
    assert not warnings_of(path, nodata=value)


def test_fill_is_found_in_one_band_in_speckle_and_in_a_large_image(tmp_path):
    generator = np.random.default_rng(0)
    bands, large = generator.normal(100, 15, (4, *Y.shape)), generator.exponential(1, (3000, 3000)).astype(np.float32)
    bands[2, FILLED["a hole"]], large[1200:1500, 700:1000] = -9999, 0
    assert "-9999 in band 3" in warnings_of(write_raster(tmp_path / "a.tif", bands))
    assert "to 0." in warnings_of(write_raster(tmp_path / "b.tif", large, options=["TILED=YES"]))


@pytest.mark.parametrize("how", ["-r bilinear -tr 9.7 9.7", "-r cubic -tr 9.7 9.7", "-ot Byte -co COMPRESS=JPEG"])
def test_fill_is_found_after_resampling_and_lossy_compression(tmp_path, how):
    value, values = 255 if "JPEG" in how else -9999, np.random.default_rng(0).normal(100, 15, (3, *Y.shape))
    values[:, np.hypot(Y - 90, X - 130) < 30] = value
    gdal.Translate(str(tmp_path / "b.tif"), write_raster(tmp_path / "a.tif", values.astype("f4")), options=how)
    assert f"to {value}." in warnings_of(tmp_path / "b.tif")


@pytest.mark.parametrize("floor", [0.3, 0.85, 1.3])
@pytest.mark.parametrize("blur", [0, 1])
def test_radars_true_zeros_are_no_fill(tmp_path, floor, blur):
    parts = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((8, *Y.shape)), (0, blur, blur))
    power = np.maximum((parts**2).mean(axis=0) / parts.var() - floor, 0)
    for values in (power, np.rint(100 * np.sqrt(power)).astype("u2"), 10 * np.log10(np.maximum(power, 1e-3))):
        assert "Many pixels" not in warnings_of(write_raster(tmp_path / "a.tif", values))


@pytest.mark.parametrize(("dtype", "value"), [("u1", 255), ("i2", -9999), ("f4", -32768)])
def test_an_untagged_background_of_labels_is_no_class(tmp_path, dtype, value):
    labels = np.full(landscape.TRUTH.shape, value, dtype)
    labels[5:15], labels[45:55] = landscape.TRUTH[5:15], landscape.TRUTH[45:55]
    path, truth = write_raster(tmp_path / "t.tif", labels), write_raster(tmp_path / "truth.tif", landscape.TRUTH)
    mapped = run("classify", **landscape.scene(tmp_path) | {"TRAINING": None, "TRAINING_RASTER": path})
    assert set(np.unique(read_raster(mapped["OUTPUT"]))) == {1, 2, 3} and f"value {value} " in mapped.warnings
    assert run("assessaccuracy", INPUT=truth, REFERENCE_RASTER=path)["OVERALL_ACCURACY"] == 1


def test_fill_in_a_class_map_or_in_scores_is_left_out_or_warned_of(tmp_path):
    halves, scores = 1 + (X >= 120).astype("i2"), np.random.default_rng(0).normal(X >= 120, 1).astype("f4")
    truth = write_raster(tmp_path / "truth.tif", halves - 1)
    halves[:60] = scores[:60, :100] = -9999
    run("fitboundaries", INPUT=write_raster(tmp_path / "a.tif", halves), COUNT=2, OUTPUT=tmp_path / "a.gpkg")
    assert [row["start_x"] for row in read_features(tmp_path / "a.gpkg")] == [pytest.approx(501_200, abs=10)]
    tagged, untagged = (
        run("evaluatedetector", INPUT=write_raster(tmp_path / "s.tif", scores, nodata), REFERENCE_RASTER=truth)
        for nodata in (-9999, None)
    )
    assert untagged["AUC"] == tagged["AUC"] and "-9999" in untagged.warnings
    for codes, warns in ((np.where(halves < 0, 255, halves), True), (255 * (halves == 1), False)):
        path = write_raster(tmp_path / "b.tif", codes.astype("u1"))
        assert ("value 255" in run("filterclasses", INPUT=path, OUTPUT=tmp_path / "c.tif").warnings) == warns


@pytest.mark.parametrize(("kept", "used", "warns"), [(0.03, 2, True), (0.1, 2, True), (0.5, 3, True), (0.74, 3, False)])
def test_a_sparse_band_is_named_and_dropped_if_nearly_empty(tmp_path, kept, used, warns):
    generator, progress = np.random.default_rng(0), Progress()
    values = generator.normal(100, 15, (3, *Y.shape))
    values[1, generator.random(Y.shape) > kept] = np.nan
    assert len(open_image(Source(write_raster(tmp_path / "a.tif", values)), progress).bands) == used
    assert "in band 2" in "".join(progress.warnings if warns else progress.notes) and bool(progress.warnings) == warns


def test_dark_water_that_is_clipped_at_zero_is_no_fill(data):
    assert not warnings_of(data / "landcover/potsdam_enmap/image.tif")


def test_rows_of_a_csv_that_have_no_position_are_counted(tmp_path):
    rows = [f"{'' if n % 5 == 0 else 500_005 + 40 * n};3999995;{1 + n // 8}" for n in range(20)]
    (path := tmp_path / "visits é.csv").write_text("\n".join(["x;y;class", *rows]))
    layer = QgsVectorLayer(f"{path.as_uri()}?delimiter=;&xField=x&yField=y&crs={CRS}", "visits", "delimitedtext")
    given = {"INPUT": write_raster(tmp_path / "map.tif", landscape.TRUTH), "CLASS_FIELD": "class"}
    assert "4 of the 20 rows" in run("assessaccuracy", **given, REFERENCE=layer).warnings


def test_codes_that_differ_in_leading_zeros_are_not_joined_in_silence(tmp_path):
    assert "“010” and “10”" in run("classify", **landscape.scene(tmp_path, labels=("010", "10", "20"))).warnings
    (tmp_path / "padded").mkdir()
    assert not run("classify", **landscape.scene(tmp_path / "padded", labels=("01", "02", "10"))).warnings


def test_i_or_q_alone_is_warned_of(tmp_path):
    parts = np.random.default_rng(0).normal(0, 1, (4, 100, 100)) * np.array([3, 3, 1, 1])[:, None, None]
    four = write_raster(tmp_path / "four.tif", parts)
    assert "Bands 1 and 2" in warnings_of(four, bands=(1,)) and "Bands 3 and 4" in warnings_of(four, bands=(4,))
    assert "only one of i and q" in warnings_of(named(write_raster(tmp_path / "i.tif", parts[0]), "i_IW3_VV"))
    assert not warnings_of(named(write_raster(tmp_path / "edge.tif", parts[0] + 50), "RE"))


def test_a_sensors_floor_and_ceiling_and_a_drawn_map_are_no_fill(tmp_path):
    generator = np.random.default_rng(0)
    glow = 60 + 900 * np.exp(-((Y - 90) ** 2 + (X - 130) ** 2) / 300) + generator.normal(0, 3, Y.shape)
    lake = 80 - 85 * ndimage.gaussian_filter(FILLED["a hole"] * 1.0, 2) + generator.normal(0, 4, Y.shape)
    for values in (glow, lake, (Y // 40 * 6 + X // 40) * 5 + 1):
        assert not warnings_of(write_raster(tmp_path / "a.tif", np.clip(values, 0, 255).astype(np.uint8)))


def test_real_scenes_are_warned_of_only_for_a_blank_border_that_they_have(data):
    folders = "anomaly", "optical", "sar", "simulated", "texture", "thermal/sirst"
    pictures = [
        path for name in folders for path in (data / name).rglob("*") if path.suffix in (".tif", ".png", ".jpg")
    ]
    others = "mask", "label", "train", "half", "test", "ref", "river"
    images = [p for p in pictures if not any(word in p.name for word in others) and "ssdd_training" not in p.parts]
    warned = [path for path in images if warnings_of(path)]
    assert len(images) > 100 and len(warned) < 8
    for path in warned:
        band = gdal.Open(str(path)).ReadAsArray(band_list=[1])
        rim = np.concatenate([band[0], band[-1], band[:, 0], band[:, -1]])
        assert max((rim == 0).sum(), (rim == 255).sum()) >= 48, path


@several_bands
def test_empty_bands_are_dropped_and_named(tmp_path, job):
    values = job.values
    holed = write_raster(tmp_path / "holed.tif", np.concatenate([values, np.full_like(values, -1)]), -1)
    found = job.run(tmp_path, holed)
    assert "bands 4 to 6" in found.warnings
    found, expected = outcome(found), outcome(job.run(tmp_path, write_raster(tmp_path / "clean.tif", values, -1)))
    for results in (found, expected):
        results.get("OUTPUT_MODEL", {}).pop("image_band_count", None)
    np.testing.assert_equal(found, expected)


def test_a_model_that_needs_an_empty_band_says_so(tmp_path):
    model = run("classify", **landscape.scene(tmp_path), OUTPUT_MODEL=tmp_path / "m.json")["OUTPUT_MODEL"]
    other = write_raster(tmp_path / "other.tif", landscape.pixels() * np.uint8([1, 0, 1])[:, None, None], 0)
    with pytest.raises(QgsProcessingException, match="needs band 2 of “other”"):
        run("applyclassifier", INPUT=other, MODEL=model, OUTPUT=tmp_path / "b.tif")


@pytest.mark.parametrize("form", ["ENVI", "GTiff"])
def test_bands_that_the_file_marks_as_bad_are_dropped_unless_chosen(tmp_path, form):
    path = write_raster(tmp_path / "cube.dat", landscape.pixels(), driver=form)
    if form == "ENVI":
        with open(tmp_path / "cube.hdr", "a") as header:
            header.write("bbl = {\n 1.0, 0.0,\n 1.0}\n")
    else:
        dataset = gdal.Open(path, gdal.GA_Update)
        dataset.GetRasterBand(2).SetMetadataItem("bbl", "0")
        del dataset
    for bands, used in ((None, [1, 3]), ([1, 2], [1, 2])):
        results = run("estimatenoise", INPUT=path, BANDS=bands, OUTPUT_JSON=tmp_path / "a.json")
        assert [band["band"] for band in read_json(tmp_path / "a.json")["bands"]] == used
        assert "marks band 2 as bad" in results.notes + results.warnings


def test_near_infrared_tagged_as_alpha_is_a_band_and_a_feathered_alpha_is_a_mask(tmp_path):
    pixels, options = landscape.pixels(), ["PHOTOMETRIC=RGB", "ALPHA=YES"]
    feathered = np.clip((np.indices(pixels.shape[1:])[1] - 4) * 20, 0, 255).astype(np.uint8)
    for fourth, count in ((pixels[0][::-1], 4), (feathered, 3)):
        path = write_raster(tmp_path / "a.tif", np.concatenate([pixels, fourth[None]]), options=options)
        results = run("classify", **landscape.scene(tmp_path) | {"INPUT": path})
        assert f"in {count} bands" in results.notes
        assert (read_raster(results["OUTPUT"])[:, :5] == 255).all() == (count == 3)


@pytest.mark.parametrize("names", [("i_IW1_VV", "q_IW1_VV"), ("Real", "Imaginary"), ("", "")])
def test_i_and_q_in_two_bands_are_one_complex_band(tmp_path, names):
    parts = np.random.default_rng(0).normal(0, 3, (2, 100, 100)).round().astype(np.int16)
    two = named(write_raster(tmp_path / "two.tif", parts, 0), *names)
    if not names[0]:
        assert "look like i and q" in run("removebackground", INPUT=two, OUTPUT=tmp_path / "a.tif").warnings
        return
    whole = write_raster(tmp_path / "one.tif", (parts[0] + 1j * parts[1]).astype(np.complex64), 0)
    expected = read_raster(run("despeckle", INPUT=whole, OUTPUT=tmp_path / "a.tif")["OUTPUT"])
    for band in (1, 2):
        found = run("despeckle", INPUT=two, BAND=band, OUTPUT=tmp_path / "b.tif")["OUTPUT"]
        np.testing.assert_array_equal(read_raster(found), expected)


def test_a_layers_open_options_count(tmp_path):
    path = write_raster(tmp_path / "a.tif", landscape.TRUTH)
    gdal.Open(path).BuildOverviews("NEAREST", [2])
    for source in (QgsRasterLayer(f"{path}|option:OVERVIEW_LEVEL=0"), f"{path}|option:OVERVIEW_LEVEL=0"):
        assert read_raster(run("filterclasses", INPUT=source, OUTPUT=tmp_path / "b.tif")["OUTPUT"]).shape == (30, 45)


NAMES = {1: "Вода", 2: "Forest", 3: "Arable"}


def in_a_style(path, saved):
    layer = QgsRasterLayer(path, "styled")
    entries = [QgsPalettedRasterRenderer.Class(n, QColor("#123456"), f"{n} - {name}") for n, name in NAMES.items()]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))
    if saved:
        layer.saveDefaultStyle()
    return path if saved else layer


def in_a_ramp(path, kind, stops=(1, 2, 3), labels=None):
    layer, ramp, shader = QgsRasterLayer(path, "styled"), QgsColorRampShader(), QgsRasterShader()
    ramp.setColorRampType(kind)
    ramp.setColorRampItemList(
        [ramp.ColorRampItem(v, QColor("red"), t) for v, t in zip(stops, labels or NAMES.values(), strict=True)]
    )
    shader.setRasterShaderFunction(ramp)
    layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader))
    return layer


@pytest.mark.parametrize("labels", [("<= 1", "1 - 2", "> 2"), ("1.00 m", "2.00 m", "3.00 m"), ("Low", "2", "High")])
def test_a_ramps_own_labels_name_no_class(tmp_path, labels):
    kind = "INTERPOLATED" if labels[0][0] != "<" else "DISCRETE"
    assert not styled_classes(in_a_ramp(write_raster(tmp_path / "map.tif", landscape.TRUTH), kind, labels=labels))


def in_a_table(path):
    table = gdal.RasterAttributeTable()
    for title, kind in (("VALUE", gdal.GFT_Integer), ("Source", gdal.GFT_String), ("LandCover", gdal.GFT_String)):
        table.CreateColumn(title, kind, gdal.GFU_Generic)
    for row, code in enumerate(reversed(NAMES)):
        table.SetValueAsInt(row, 0, code)
        table.SetValueAsString(row, 1, "survey")
        table.SetValueAsString(row, 2, NAMES[code])
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(1).SetDefaultRAT(table)
    return path


def in_a_dbase_file(path):
    store = ogr.GetDriverByName("ESRI Shapefile").CreateDataSource(f"{path}.vat.dbf")
    layer = store.CreateLayer("table", geom_type=ogr.wkbNone, options=["ENCODING=CP1251"])
    layer.CreateFields([ogr.FieldDefn("Value", ogr.OFTInteger), ogr.FieldDefn("Class_Name", ogr.OFTString)])
    for code, name in NAMES.items():
        row = ogr.Feature(layer.GetLayerDefn())
        row["Value"], row["Class_Name"] = code, name
        layer.CreateFeature(row)
    return path


@pytest.mark.parametrize(
    "name_classes",
    [
        *(lambda path: in_a_style(path, False), lambda path: in_a_style(path, True), in_a_table, in_a_dbase_file),
        lambda path: in_a_ramp(path, "INTERPOLATED"),
        lambda path: in_a_ramp(path, "DISCRETE"),
        lambda path: in_a_ramp(path, "DISCRETE", (1.5, 2.5, np.inf)),
    ],
    ids=["the layer's style", "a .qml", "an attribute table", "a .vat.dbf", "a ramp", "steps", "steps between codes"],
)
def test_class_names_kept_beside_the_map(tmp_path, name_classes):
    source = name_classes(write_raster(tmp_path / "map.tif", landscape.TRUTH))
    reference = write_features(tmp_path / "a.gpkg", landscape.areas(list(NAMES.values())))
    results = run("assessaccuracy", INPUT=source, REFERENCE=reference, CLASS_FIELD="class")
    assert results["OVERALL_ACCURACY"] == 1 and not results.warnings
    filtered = gdal.Open(run("filterclasses", INPUT=source, OUTPUT=tmp_path / "b.tif")["OUTPUT"])
    assert filtered.GetProjection()  # GDAL reads the .aux.xml only now
    assert filtered.GetRasterBand(1).GetCategoryNames()[1:4] == list(NAMES.values())


def test_every_folder_of_a_kml_is_read_and_other_layers_of_a_geopackage_are_named(tmp_path):
    def placemark(wkt, name):
        ring = convert(ogr.CreateGeometryFromWkt(wkt).Boundary().GetPoints(), CRS, DEGREES)
        points = " ".join(f"{x},{y}" for x, y in ring.tolist())
        shape = f"<Polygon><outerBoundaryIs><LinearRing><coordinates>{points}</coordinates></LinearRing>"
        return f"<Placemark><name>{name}</name>{shape}</outerBoundaryIs></Polygon></Placemark>"

    marks = [placemark(*area) for area in landscape.areas()]
    inner = f"<Folder><name>c</name>{''.join(marks[6:])}</Folder>"
    body = f"<Folder><name>empty</name></Folder><Folder><name>b</name>{''.join(marks[:6])}{inner}</Folder>"
    (tmp_path / "a.kml").write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>')
    scene = landscape.scene(tmp_path)
    results = run("classify", **scene | {"TRAINING": tmp_path / "a.kml", "CLASS_FIELD": "Name"})
    assert (read_raster(results["OUTPUT"]) == landscape.TRUTH).all() and "900 pixels" in results.notes
    gdal.VectorTranslate(
        scene["TRAINING"], write_features(tmp_path / "more.gpkg", [(box(0, 0, 5, 5), "b")]), accessMode="update"
    )
    assert "also holds “more”" in run("classify", **scene).warnings
    assert not run("classify", **scene | {"TRAINING": scene["TRAINING"] + "|layername=training"}).warnings


@pytest.mark.parametrize(
    ("start", "encoding", "cause"),
    [
        ("", "utf-16", "UTF-16"),
        ("Field survey, June\n", "utf-8", "title row.*line 2"),
        ("Survey,,\n,,\n", "utf-8-sig", "title row.*line 3"),
        ("", "utf-8", "X and Y fields"),
    ],
)
def test_a_csv_that_gives_no_points_is_refused_with_its_cause(tmp_path, start, encoding, cause):
    path, image = tmp_path / "points.csv", write_raster(tmp_path / "map.tif", landscape.TRUTH)
    path.write_text(start + "east,north,class\n" + "500055,3999905,1\n" * 4, encoding)
    uri = f"{path.as_uri()}?type=csv&xField=x&yField=y&crs={CRS}"
    for source in (path, f"delimitedtext://{uri}", QgsVectorLayer(uri, "points", "delimitedtext")):
        with pytest.raises(QgsProcessingException, match=cause):
            run("assessaccuracy", INPUT=image, REFERENCE=source, CLASS_FIELD="class")


def test_a_file_that_exists_is_never_not_found(tmp_path):
    with netcdf_file(tmp_path / "cube.nc", "w") as file:
        file.createDimension("y", 20)
        for name in ("B02", "B03"):
            file.createVariable(name, "f", ("y", "y"))[:] = 1
    (tmp_path / "notes.tif").write_text("no pixels")
    scene = landscape.scene(tmp_path)
    for change, cause in (
        ({"INPUT": tmp_path / "cube.nc"}, "sub-datasets.*B02.*B03"),
        ({"INPUT": f'NETCDF:"{tmp_path}/cube.nc":B04'}, "sub-datasets.*B02.*B03"),
        ({"INPUT": scene["TRAINING"]}, "holds features"),
        ({"INPUT": tmp_path}, "is a folder"),
        ({"INPUT": tmp_path / "notes.tif"}, "Cannot open the raster “notes.tif”"),
        ({"TRAINING": scene["INPUT"]}, "is a raster"),
        ({"TRAINING": scene["TRAINING"] + "|layername=other"}, "Its layers are: training"),
    ):
        with pytest.raises(QgsProcessingException, match=cause):
            run("classify", **scene | change)


def test_another_sensors_band_names_are_accepted_when_the_user_chooses_the_bands(tmp_path):
    scene = landscape.scene(tmp_path)
    named(scene["INPUT"], "B2", "B3", "B4")
    model = run("classify", **scene, OUTPUT_MODEL=tmp_path / "m.json")["OUTPUT_MODEL"]
    given = {"INPUT": named(write_raster(tmp_path / "b.tif", landscape.pixels()), "B1", "B2", "B3"), "MODEL": model}
    with pytest.raises(QgsProcessingException, match="trained on the bands"):
        run("applyclassifier", **given, OUTPUT=tmp_path / "c.tif")
    results = run("applyclassifier", **given, BANDS=[1, 2, 3], OUTPUT=tmp_path / "c.tif")
    assert (read_raster(results["OUTPUT"]) == landscape.TRUTH).all() and "B2, B3, B4" in results.warnings
