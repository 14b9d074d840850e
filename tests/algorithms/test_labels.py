"""Training and reference features as users bring them. All supervised algorithms read them alike."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from support import landscape
from support.files import box, read_json, read_raster, write_features, write_raster
from support.toolbox import run

ALGORITHMS = ["classify", "assessaccuracy"]


def counted(algorithm, folder, layer, raster=False):
    """Run with these labels, and return each class's name and number of pixels, with the results."""
    report = {"OUTPUT_JSON": folder / "figures.json", "CLASS_FIELD": "class"}
    if algorithm == "assessaccuracy":
        source = run("classify", **landscape.scene(folder))["OUTPUT"]
        result = run(algorithm, INPUT=source, **{"REFERENCE" + "_RASTER" * raster: layer}, **report)
        matrix = read_json(result["OUTPUT_JSON"])["confusion_matrix"]
        return dict(zip(matrix["labels"], np.sum(matrix["counts"], axis=0).tolist(), strict=True)), result
    image = write_raster(folder / "image.tif", landscape.pixels())
    given = {"TRAINING" + "_RASTER" * raster: layer, "METHOD": 1}
    result = run(algorithm, INPUT=image, **given, OUTPUT=folder / "out.tif", **report)
    return {entry["name"]: entry["pixels"] for entry in read_json(result["OUTPUT_JSON"])["training"]}, result


def reprojected(folder):
    gdal.VectorTranslate(
        str(folder / "degrees.gpkg"), write_features(folder / "a.gpkg", landscape.areas()), dstSRS="EPSG:4326"
    )
    return folder / "degrees.gpkg"


def reshaped(change):
    def make(folder):
        return write_features(
            folder / "a.gpkg",
            [(change(ogr.CreateGeometryFromWkt(w)).ExportToIsoWkt(), n) for w, n in landscape.areas()],
        )

    return make


def with_height(geometry):
    geometry.Set3D(True)
    geometry.SetMeasured(True)
    return geometry


def selection(folder):
    layer = QgsVectorLayer(write_features(folder / "a.gpkg", [*landscape.areas(), (box(15, 0, 5, 5), "other")]))
    QgsProject.instance().addMapLayer(layer)
    layer.selectByExpression("class != 'other'")
    return QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)


def in_memory(folder):
    return QgsVectorLayer(write_features(folder / "a.gpkg", landscape.areas())).materialize(QgsFeatureRequest())


def points_from_csv(folder):
    with open(folder / "points.csv", "w", newline="", encoding="utf-8-sig") as file:
        rows = [
            (500_005 + 10 * (column + x), 3_999_995 - 10 * (row + y), landscape.NAMES[index])
            for row, column, index in landscape.CORNERS
            for y, x in np.ndindex(10, 10)
        ]
        csv.writer(file).writerows([("x", "y", "class"), *rows])
    return QgsVectorLayer(
        f"{(folder / 'points.csv').as_uri()}?xField=x&yField=y&crs=EPSG:32631", "points", "delimitedtext"
    )


def plus(*features):
    return lambda folder: write_features(folder / "a.gpkg", [*landscape.areas(), *features])


def respelt(folder):
    areas = landscape.areas()
    areas[3], areas[0] = (areas[3][0], "Forest"), (areas[0][0], " crop\u00a0")
    return write_features(folder / "a.gpkg", areas)


BOW_TIE = "POLYGON ((500000 3999850, 500040 3999810, 500040 3999850, 500000 3999810, 500000 3999850))"
SPECK = "POLYGON ((500001 3999999, 500003 3999999, 500003 3999997, 500001 3999999))"
# How the layer is made; the crop pixels that it adds, and the forest pixels; what the log says.
FORMS = {
    "another CRS": (reprojected, 0, 0, "reprojected"),
    "no CRS": (lambda folder: write_features(folder / "a.gpkg", landscape.areas(), None), 0, 0, "has no CRS"),
    "multi-part": (reshaped(ogr.ForceToMultiPolygon), 0, 0, ""),
    "curved": (reshaped(lambda shape: ogr.ForceTo(shape, ogr.wkbCurvePolygon)), 0, 0, ""),
    "Z and M": (reshaped(with_height), 0, 0, ""),
    "a selection": (selection, 0, 0, ""),
    "a memory layer": (in_memory, 0, 0, ""),
    "points from CSV": (points_from_csv, 0, 0, ""),
    "spellings": (respelt, 0, 0, "taken as one class"),
    "NULL labels": (plus((box(15, 0, 5, 5), None), (box(15, 6, 5, 5), " ")), 0, 0, "2 features of “a” have no class"),
    "no geometry": (plus((None, "crop"), ("POLYGON EMPTY", "crop")), 0, 0, "2 of the 11.*no usable geometry"),
    "off the image": (plus((box(500, 0, 5, 5), "crop")), 0, 0, "1 of the 10.*off the raster"),
    "partly off the image": (plus((box(-3, -3, 5, 5), "crop")), 4, 0, ""),
    "smaller than a pixel": (plus((SPECK, "crop")), 1, 0, ""),
    "one class overlapping": (plus((box(4, 10, 10, 10), "crop")), 0, 0, ""),
    "two classes overlapping": (plus((box(4, 10, 2, 3), "forest")), -6, 0, "6 pixels lie in features of two classes"),
}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_features(tmp_path, algorithm, form):
    make, crop, forest, said = FORMS[form]
    pixels, result = counted(algorithm, tmp_path, make(tmp_path))
    assert pixels == {"crop": 300 + crop, "forest": 300 + forest, "water": 300}
    assert re.search(said, result.notes + result.warnings)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_invalid_geometry_is_repaired(tmp_path, algorithm):
    pixels, result = counted(algorithm, tmp_path, plus((BOW_TIE, "crop"))(tmp_path))
    assert 304 <= pixels["crop"] <= 312 and "were repaired" in result.warnings


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("grid", ["finer", "another CRS"])
def test_a_label_raster_on_another_grid_is_aligned(tmp_path, algorithm, grid):
    labels = np.zeros_like(landscape.TRUTH)
    labels[10:20] = landscape.TRUTH[10:20]
    options = {"xRes": 2, "yRes": 2} if grid == "finer" else {"dstSRS": "EPSG:4326", "width": 500, "height": 400}
    gdal.Warp(str(tmp_path / "other.tif"), write_raster(tmp_path / "labels.tif", labels, 0), **options).FlushCache()
    pixels, result = counted(algorithm, tmp_path, tmp_path / "other.tif", raster=True)
    assert list(pixels.values()) == [300, 300, 300] and "nearest neighbour" in result.notes


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_labels_that_miss_the_image_are_refused(tmp_path, algorithm):
    with pytest.raises(QgsProcessingException, match="No feature of “far” lies on"):
        counted(algorithm, tmp_path, write_features(tmp_path / "far.gpkg", [(box(900, 0, 5, 5), "crop")]))
    far = write_raster(tmp_path / "far.tif", landscape.TRUTH, transform=(0, 10, 0, 0, 0, -10))
    with pytest.raises(QgsProcessingException, match="“far” does not overlap"):
        counted(algorithm, tmp_path, far, raster=True)


def test_one_class_is_refused(tmp_path):
    with pytest.raises(QgsProcessingException, match="only one class.*“crop”"):
        run("classify", **landscape.scene(tmp_path, labels=["crop"] * 3))


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ((0, 7, 255), (0, 7, 255)),
        ((1.0, 2.0, 300.0), (1, 2, 300)),
        (("10", "2.0", " 1"), (10, 2, 1)),
        ((-5, 70_000, 1), (-5, 70_000, 1)),
        (("лес", "水", "Äcker"), (2, 3, 1)),
    ],
)
def test_codes_are_kept_and_matched_again(tmp_path, labels, codes):
    parameters = landscape.scene(tmp_path, labels=labels)
    made = run("classify", **parameters, OUTPUT_REPORT=tmp_path / "report.html")["OUTPUT"]
    np.testing.assert_array_equal(read_raster(made), np.array(codes)[landscape.TRUTH - 1])
    for reference in (parameters["TRAINING"], write_features(tmp_path / "codes.gpkg", landscape.areas(codes))):
        assert run("assessaccuracy", INPUT=made, REFERENCE=reference, CLASS_FIELD="class")["OVERALL_ACCURACY"] == 1


def test_a_shapefile_in_a_legacy_code_page(tmp_path):
    parameters = landscape.scene(tmp_path, labels=("вода", "лес", "поле"))
    layer = QgsVectorLayer(parameters["TRAINING"])
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = "ESRI Shapefile", "CP1251"
    QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(tmp_path / "old.shp"), layer.transformContext(), options)
    assert "лес".encode("cp1251") in (tmp_path / "old.dbf").read_bytes()
    assert list(counted("classify", tmp_path, tmp_path / "old.shp")[0]) == ["вода", "лес", "поле"]


def test_labels_stay_text(tmp_path):
    labels = ('<b>x</b> & "y"', "=1+1", "a $\\frac$ &amp;")
    parameters = landscape.scene(tmp_path, labels=labels)
    made = run("classify", **parameters, OUTPUT_REPORT=tmp_path / "a.html")
    checked = run(
        "assessaccuracy",
        INPUT=made["OUTPUT"],
        REFERENCE=parameters["TRAINING"],
        CLASS_FIELD="class",
        OUTPUT_REPORT=tmp_path / "b.html",
        OUTPUT_MATRIX=tmp_path / "matrix.csv",
    )
    for result in (made, checked):
        page = Path(result["OUTPUT_REPORT"]).read_text()
        assert "<b>x</b>" not in page and "&lt;b&gt;x&lt;/b&gt; &amp; &quot;y&quot;" in page
    with open(checked["OUTPUT_MATRIX"], encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[1:] == [labels[0], "'=1+1", labels[2]]
    layer = QgsRasterLayer(made["OUTPUT"])
    assert tuple(entry.label for entry in layer.renderer().classes()) == labels


def test_labels_read_in_the_wrong_code_page_are_refused_before_they_merge(tmp_path):
    (tmp_path / "points.csv").write_bytes("x,y,class\n500055,3999905,вода\n500355,3999905,поле\n".encode("cp1251"))
    layer = QgsVectorLayer(
        f"{(tmp_path / 'points.csv').as_uri()}?xField=x&yField=y&crs=EPSG:32631", "points", "delimitedtext"
    )
    with pytest.raises(QgsProcessingException, match="of “points” is unreadable.*encoding"):
        counted("classify", tmp_path, layer)
