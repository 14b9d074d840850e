import numpy as np
import pytest
from osgeo import ogr
from qgis.core import QgsProcessingException

from noisewise.core.base import dependencies
from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Features, Source
from noisewise.core.data.geo.shapes import place_features
from noisewise.core.data.raster.opening import open_image
from noisewise.core.methods.parcels import workflow
from noisewise.core.methods.parcels.statistics import measure_parcels
from support.files import box, pdf_pages, read_json, read_raster, write_raster
from support.parcels import CROPS, declared, farmland, plain_forest
from support.toolbox import run


def classify(folder, image, parcels, **parameters):
    given = {"INPUT": image, "PARCELS": parcels, "CLASS_FIELD": "class", "OUTPUT": folder / "out.gpkg", **parameters}
    made = run("classifyparcels", **given)
    store = ogr.Open(made["OUTPUT"])
    made.rows = [{**row.items(), "geometry": row.geometry() and row.geometry().Clone()} for row in store.GetLayer()]
    made.column = lambda name: np.array([row[name] for row in made.rows])
    return made


def test_wrong_declarations_are_flagged_and_undeclared_parcels_get_their_class(tmp_path, monkeypatch):
    image, shapes, truth = farmland(tmp_path)
    labels, wrong = list(truth), [3, 40, 77, 101, 130]
    for index in wrong:
        labels[index] = CROPS[CROPS.index(truth[index]) - 1]
    labels[5::9] = [None] * len(labels[5::9])
    wrong = [index for index in wrong if labels[index]]
    made = classify(tmp_path, image, parcels := declared(tmp_path, shapes, labels), OUTPUT_JSON=tmp_path / "a.json")
    assert made.column("class").tolist() == labels and (made.column("pixels") == 64).all()
    assert made.column("predicted").tolist() == truth and (made.column("runner_up") != made.column("predicted")).all()
    assert np.flatnonzero(made.column("disagrees") == 1).tolist() == wrong and made["DISAGREEING"] == len(wrong)
    assert (
        made.rows[5]["disagrees"] is None
        and made.rows[5]["fold"] is None
        and np.median(made.column("confidence")) > 0.9
    )
    checked = len(list(filter(None, labels)))
    assert made["OVERALL_ACCURACY"] == 1 - len(wrong) / checked and read_json(tmp_path / "a.json")["checked"] == checked
    monkeypatch.setenv("NOISEWISE_TILE", "21")
    np.testing.assert_array_equal(classify(tmp_path, image, parcels).column("confidence"), made.column("confidence"))


@pytest.mark.parametrize("copies", [1, 2, 3])
def test_where_the_image_holds_nothing_no_parcel_is_flagged_and_none_judges_itself(tmp_path, copies):
    image, shapes, labels = farmland(tmp_path, contrast=0, seed=copies)
    again = [box(8 * row + 0.2, 8 * column + 0.01, 7.7, 7.9) for row, column in np.ndindex(12, 12)]
    made = classify(tmp_path, image, declared(tmp_path, shapes + again * (copies - 1), labels * copies))
    assert made["DISAGREEING"] == 0 and made["OVERALL_ACCURACY"] < 0.66 and "no better than chance" in made.warnings
    assert made.column("confidence").mean() == pytest.approx(made["OVERALL_ACCURACY"], abs=0.1)


def test_every_odd_parcel_gets_a_result_or_a_reason(tmp_path):
    image, shapes, labels = farmland(tmp_path, cloud=0)
    odd = {
        box(0.2, 8.3, 7, 0.15): "Too narrow",
        box(17.6, 17.6, 0.2, 0.2): "Too narrow",
        box(500, 500, 5, 5): "No polygon",
        None: "No polygon",
        box(41, 41, 5, 5): "No valid pixel",
        box(1, 1, 5, 5): "Too few parcels",
    }
    excluded = declared(tmp_path, [box(40, 40, 8, 8)], [1]).replace("parcels", "exclude")
    (tmp_path / "parcels.gpkg").rename(excluded)
    parcels = declared(tmp_path, [*shapes, *odd], [*labels, *[CROPS[0]] * 5, "hops"])
    made = classify(tmp_path, image, parcels, EXCLUDE=excluded)
    rows = made.rows[len(shapes) :]
    assert all(row["note"].startswith(reason) for row, reason in zip(rows, odd.values(), strict=True))
    assert [row["predicted"] for row in rows] == [labels[1], labels[26], None, None, None, labels[0]]
    assert all(row["disagrees"] is None for row in rows) and rows[1]["confidence"] < 0.6
    assert "have no class" in made.warnings and "could not be checked" in made.warnings


def test_a_parcels_mean_weights_each_pixel_by_its_exact_share(tmp_path):
    values = np.random.default_rng(0).normal(size=(20, 20)).astype(np.float32)
    image = open_image(Source(write_raster(tmp_path / "a.tif", values)), Progress())
    centre = ogr.CreateGeometryFromWkt("POINT (500043 3999921)")
    ring = centre.Buffer(71, 3).Difference(centre.Buffer(23, 2))
    shapes = place_features(Features((bytes(ring.ExportToWkb()),)), image.grid, Progress(), as_drawn=True)
    found = measure_parcels(image, shapes, None, Progress())
    shares = np.array(
        [ring.Intersection(ogr.CreateGeometryFromWkt(box(*at, 1, 1))).GetArea() / 100 for at in np.ndindex(20, 20)]
    )
    assert found.pixels[0] == pytest.approx(shares.sum(), abs=0.01)
    assert found.means[0, 0] == pytest.approx(np.average(values.ravel(), weights=shares**3), abs=1e-4)


def test_a_saved_model_classifies_parcels_and_checks_their_declarations(tmp_path):
    image, shapes, truth = farmland(tmp_path, cloud=0.15)
    training = {"TRAINING": declared(tmp_path, shapes[:48], truth[:48]), "CLASS_FIELD": "class", "METHOD": 4}
    model = run("trainclassifier", INPUT=image, **training, OUTPUT_MODEL=tmp_path / "model.json")["OUTPUT_MODEL"]
    labels = [CROPS[CROPS.index(truth[48]) - 1], "hops", *truth[50:]]
    parcels = declared(tmp_path, shapes[48:], labels)
    made = classify(tmp_path, image, parcels, MODEL=model)
    assert made.column("predicted").tolist() == truth[48:] and "trained among" not in made.warnings
    assert made.column("disagrees").tolist() == [1, None, *[0] * 94] and "lacks its declared" in made.rows[1]["note"]
    assert classify(tmp_path, image, parcels, MODEL=model, CLASS_FIELD=None).column("predicted").tolist() == truth[48:]
    assert "trained among" in classify(tmp_path, image, declared(tmp_path, shapes, truth), MODEL=model).warnings


def test_it_runs_on_its_own_result_and_without_scikit_learn(tmp_path, monkeypatch):
    image, shapes, truth = farmland(tmp_path)
    first = classify(tmp_path, image, declared(tmp_path, shapes, truth))["OUTPUT"]
    status = dependencies.status_of
    monkeypatch.setattr(
        dependencies,
        "status_of",
        lambda each: dependencies.Status("", "no") if each.module == "sklearn" else status(each),
    )
    made = classify(tmp_path, image, first, OUTPUT=tmp_path / "again.gpkg")
    assert "Without scikit-learn" in made.warnings and made["OVERALL_ACCURACY"] > 0.97
    assert made.column("source_predicted").tolist() == truth


def test_refusals(tmp_path, monkeypatch):
    image, shapes, truth = farmland(tmp_path)
    for features, labels, given, message in [
        (shapes, truth, {"CLASS_FIELD": None}, "or a .*MODEL"),
        (shapes, ["grass"] * len(shapes), {}, "needs two classes"),
        (["POINT (500005 3999995)"] * 2, CROPS[:2], {}, "no polygons|Incorrect parameter"),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            classify(tmp_path, image, declared(tmp_path, features, labels), **given)
    monkeypatch.setattr(workflow, "MAX_VALUES", 1000)
    with pytest.raises(QgsProcessingException, match="with 10 bands the limit is 100"):
        classify(tmp_path, image, declared(tmp_path, shapes, truth))


def test_real_parcels_are_classified_as_well_as_by_a_plain_forest_with_the_same_folds(tmp_path, data):
    folder, ours, theirs = data / "landcover/slovenia_ndvi", [], []
    for seed in range(2):
        made = classify(tmp_path, folder / "image.tif", folder / "parcels.gpkg", CLASS_FIELD="LULC_NAME", SEED=seed)
        assert len(made.rows) == 88 and all(row["predicted"] or row["note"] for row in made.rows)
        ours.append(made["OVERALL_ACCURACY"])
        theirs.append(plain_forest(folder / "image.tif", [row for row in made.rows if row["fold"]], "LULC_NAME", seed))
    assert np.mean(ours) >= np.mean(theirs), (ours, theirs)


def test_a_parcel_that_is_mostly_off_the_image_is_not_flagged_and_counts_with_its_whole_area(tmp_path):
    image, shapes, truth = farmland(tmp_path)
    shapes[0], labels = box(-92, 0, 100, 8), [CROPS[CROPS.index(truth[0]) - 1], *truth[1:]]
    made = classify(tmp_path, image, declared(tmp_path, shapes, labels), OUTPUT_REPORT=tmp_path / "a.pdf")
    first = made.rows[0]
    assert (first["predicted"], first["disagrees"], first["pixels"]) == (truth[0], None, 64)
    assert first["note"] == "Mostly off the image or on nodata" and "mostly off the image" in made.warnings
    count = truth.count(truth[0])
    assert f"{truth[0]} {count} {0.64 * (count - 1) + 8:.1f}" in " ".join(pdf_pages(tmp_path / "a.pdf"))


def test_a_model_of_any_method_bears_gaps(tmp_path):
    image, shapes, truth = farmland(tmp_path, cloud=0)
    given = {"TRAINING": (parcels := declared(tmp_path, shapes, truth)), "CLASS_FIELD": "class", "METHOD": 1}
    model = run("trainclassifier", INPUT=image, **given, OUTPUT_MODEL=tmp_path / "model.json")["OUTPUT_MODEL"]
    values = read_raster(image)
    values[3, :, :48] = values[7, 40:] = np.nan
    made = classify(tmp_path, write_raster(tmp_path / "cloudy.tif", values), parcels, MODEL=model)
    assert made.column("predicted").tolist() == truth
