"""The example models, from the Sentinel-2 product to an area report."""

import re

import numpy as np
import pytest
from osgeo import gdal
from qgis.analysis import QgsNativeAlgorithms
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingModelAlgorithm, QgsProject, QgsVectorLayer

from support import change
from support.files import ROOT, pdf_pages, read_features, read_raster, write_features, write_raster
from support.toolbox import Log


def training_on_the_product(data, path):
    """The product's pixels are those of the Amazon scene, so its polygons are moved with them."""
    scene = data / "optical/amazon_s2"
    to_pixels = gdal.InvGeoTransform(gdal.Open(str(scene / "image.tif")).GetGeoTransform())
    polygons = []
    for feature in read_features(scene / "training.gpkg"):
        pixels = [gdal.ApplyGeoTransform(to_pixels, *xy) for xy in feature["geometry"].GetGeometryRef(0).GetPoints(2)]
        ring = ", ".join(f"{99_960 + 10 * column} {8_200_000 - 10 * row}" for column, row in pixels)
        polygons.append((f"POLYGON (({ring}))", feature["class"]))
    return write_features(path, polygons, "EPSG:32701")


def example_model(name):
    """A function that runs it."""
    if QgsApplication.processingRegistry().providerById("native") is None:
        QgsApplication.processingRegistry().addProvider(QgsNativeAlgorithms())
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / f"help/models/{name}.model3")) and model.validate()[0]

    def run_it(parameters):
        context, log = QgsProcessingContext(), Log()
        context.setProject(QgsProject.instance())
        assert model.run(parameters, context, log)[1], log.textLog()

    return run_it


def label_as_mapped(path):
    points = QgsVectorLayer(path)
    field = points.fields().lookupField("reference")
    assert points.editorWidgetSetup(field).type() == "ValueMap"
    points.dataProvider().changeAttributeValues(
        {each.id(): {field: each["map_class"]} for each in points.getFeatures()}
    )
    return points.featureCount()


def test_the_model_gives_points_and_then_their_report(tmp_path, data):
    files = {
        "stack:Image": "image.tif",
        "classify:Map": "map.tif",
        "classify:Report": "map.html",
        "sample:Points": "points.gpkg",
        "assess:Report": "areas.html",
    }
    given = {name: str(tmp_path / file) for name, file in files.items()}
    given |= {"product": str(next((data / "products").glob("S2*"))), "field": "class"}
    given["training"] = training_on_the_product(data, tmp_path / "training.gpkg")

    def run_model(**more):
        example_model("download-to-areas")(given | more)
        return read_raster(tmp_path / "map.tif")

    first = run_model()
    assert set(np.unique(first)) == {1, 2, 3, 4, 255} and (first[120:210, 30:90] == 255).all()
    assert (tmp_path / "map.html").exists() and not (tmp_path / "areas.html").exists()
    assert label_as_mapped(given["sample:Points"]) == 319

    np.testing.assert_array_equal(run_model(labelled=given["sample:Points"]), first)
    report = (tmp_path / "areas.html").read_text()
    assert "Area-adjusted" in report and "forest" in report and "another map" not in report
    assert report.index("Overall accuracy, area-adjusted") < report.index("Estimated hectares") < report.index("<img")
    assert all(point["reference"] for point in read_features(given["sample:Points"]))


def test_a_folder_of_downloads_becomes_polygons_and_a_pdf_of_their_areas(tmp_path, data):
    product = next((data / "products").glob("S2*"))
    (tmp_path / "downloads").mkdir()
    (tmp_path / "downloads" / product.name).symlink_to(product)
    files = {"polygons:Polygons": "polygons.gpkg", "polygons:Report": "map.pdf", "sample:Points": "points.gpkg"}
    files |= {"assess:Report": "areas.pdf", "folder": "downloads", "composite:Image": "image.tif"}
    given = {name: str(tmp_path / file) for name, file in files.items()} | {"field": "class", "title": "The river"}
    given["unit"] = 0.5
    given["training"] = training_on_the_product(data, tmp_path / "training.gpkg")
    example_model("downloads-to-polygons")(given)
    polygons = read_features(given["polygons:Polygons"])
    assert min(each["area"] for each in polygons) >= 0.5 and all(0 < each["confidence"] <= 1 for each in polygons)
    assert pdf_pages(tmp_path / "map.pdf")[0].startswith("The river") and not (tmp_path / "areas.pdf").exists()

    label_as_mapped(given["sample:Points"])
    example_model("downloads-to-polygons")(given | {"labelled": given["sample:Points"]})
    pages = pdf_pages(tmp_path / "areas.pdf")
    hectares = re.search(r"orest covers ([\d.]+) ha \(95% interval", pages[0])[1]
    forest = sum(each["area"] for each in polygons if each["class"] == "forest")
    assert abs(float(hectares) / forest - 1) < 0.01 and "Imagery of 2023-08-21" in pages[0]
    assert "another map" not in " ".join(pages) and "“Class map”" in pages[0]


def test_the_forest_loss_model_gives_points_and_then_the_area(tmp_path):
    covers, texture = change.ground()
    loss = change.blobs(covers, 0.05, change.FOREST)
    given = {"unit": 0.1, "buffer": 30, "sample:Points": str(tmp_path / "points.gpkg")}
    given |= {"change:Change": str(tmp_path / "change.tif"), "assess:Report": str(tmp_path / "loss.pdf")}
    for seed, (name, own) in enumerate((("before", covers), ("after", np.where(loss, change.SOIL, covers)))):
        given[name] = change.named(tmp_path / f"{name}.tif", change.optical(own, texture, seed=seed))
    example_model("forest-loss")(given)
    label_as_mapped(given["sample:Points"])
    example_model("forest-loss")(given | {"labelled": given["sample:Points"]})
    hectares = re.search(r"fall (?:covers )?([\d.]+) ha \(", pdf_pages(tmp_path / "loss.pdf")[0])[1]
    assert float(hectares) == pytest.approx(loss.sum() / 100, rel=0.05)


def test_the_flood_model_gives_the_flood_without_the_lakes(tmp_path):
    covers, texture = change.ground()
    flood = change.blobs(covers, 0.1, change.FOREST)
    given = {"unit": 0.2, "flood:Flood": str(tmp_path / "flood.gpkg"), "change:Report": str(tmp_path / "flood.html")}
    for seed, (name, own) in enumerate((("before", covers), ("after", np.where(flood, change.WATER, covers)))):
        given[name] = write_raster(tmp_path / f"{name}.tif", change.speckled(change.backscatter(own, texture), 4, seed))
    example_model("flood")(given)
    assert sum(each["area"] for each in read_features(given["flood:Flood"])) == pytest.approx(
        flood.sum() / 100, rel=0.1
    )
