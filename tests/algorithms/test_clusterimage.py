"""Clusters of ground that was drawn here, of noise, and of the real scenes."""

import numpy as np
import pytest
from osgeo import ogr
from qgis.core import QgsProcessingException
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

from support import change as c, clusters
from support.files import pdf_pages, read_json, read_raster, write_raster
from support.toolbox import run

COVERS, TEXTURE = c.ground()


def cluster(folder, values, **options):
    image = write_raster(folder / "image.tif", values) if isinstance(values, np.ndarray) else values
    made = run("clusterimage", INPUT=image, OUTPUT=folder / "clusters.tif", **options)
    made.map = read_raster(made["OUTPUT"])
    return made


@pytest.mark.parametrize("sigma", [3, 40])
def test_the_covers_are_found_and_counted_through_noise(tmp_path, sigma):
    made = cluster(tmp_path, c.optical(COVERS, 0.3 * TEXTURE, sigma), OUTPUT_JSON=tmp_path / "a.json")
    assert made["COUNT"] == 4 and adjusted_rand_score(COVERS.ravel(), made.map.ravel()) > 0.93 and not made.warnings
    np.testing.assert_allclose(read_json(tmp_path / "a.json")["medians"][0], c.SPECTRA[c.WATER], atol=1 + sigma / 8)


@pytest.mark.parametrize("smoothing", [0, 2, 8])
@pytest.mark.parametrize("bands", [1, 4])
def test_noise_is_said_to_have_no_clusters(tmp_path, smoothing, bands):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(bands, 300, 300)), (0, smoothing, smoothing))
    assert "does not fall into distinct clusters" in cluster(tmp_path, noise.astype(np.float32)).warnings


@pytest.mark.parametrize("count", [0, 3, 5])
def test_a_real_town_has_distinct_clusters_and_speckle_has_none(tmp_path, data, count):
    town = cluster(tmp_path, data / "optical/raleigh_etm_2000/image.tif", CLASSES=count)
    speckle = cluster(tmp_path, c.speckled(np.ones((2, 200, 200)), 1, 0), CLASSES=count)
    assert "distinct clusters" not in town.warnings and "does not fall into distinct clusters" in speckle.warnings


def test_a_drawing_has_as_many_clusters_as_colours_and_a_blank_is_refused(tmp_path):
    made = cluster(tmp_path, np.array([10, 90, 200], np.uint8)[COVERS % 3])
    assert adjusted_rand_score(COVERS.ravel() % 3, made.map.ravel()) > 0.98
    with pytest.raises(QgsProcessingException, match="is constant"):
        cluster(tmp_path, np.full((60, 60), 3, np.uint8))


def test_the_model_gives_the_same_map_and_named_areas_train_a_classifier(tmp_path):
    values = c.optical(COVERS, TEXTURE, 25)
    values[1, 50:90] = np.nan
    outputs = {f"OUTPUT_{n}": tmp_path / f"a.{e}" for n, e in (("MODEL", "json"), ("AREAS", "gpkg"), ("REPORT", "pdf"))}
    made, image = cluster(tmp_path, values, CLASSES=7, **outputs), tmp_path / "image.tif"
    applied = run("applyclassifier", INPUT=image, MODEL=made["OUTPUT_MODEL"], OUTPUT=tmp_path / "applied.tif")
    np.testing.assert_array_equal(read_raster(applied["OUTPUT"]), made.map)
    assert all(part in " ".join(pdf_pages(tmp_path / "a.pdf")) for part in ("7 clusters", "Spectra", "Typical areas"))

    store = ogr.Open(made["OUTPUT_AREAS"], True)
    for area in (layer := store.GetLayer()):
        x, y, _ = area.geometry().PointOnSurface().GetPoint()
        assert (
            area["class"] is None
            and made.map[int((4e6 - y) / 10 + 0.01), int((x - 5e5) / 10 + 0.01)] == area["cluster"]
        )
        area["class"] = "abcd"[np.bincount(COVERS[made.map == area["cluster"]]).argmax()]
        layer.SetFeature(area)
    assert 25 <= len(layer) <= 42
    del layer, store
    trained = run(
        "classify", INPUT=image, TRAINING=made["OUTPUT_AREAS"], CLASS_FIELD="class", METHOD=4, OUTPUT=tmp_path / "m.tif"
    )
    assert (read_raster(trained["OUTPUT"]) == COVERS + 1).mean() > 0.96


def test_the_simulated_roads(tmp_path, data):
    truth = read_raster(data / "simulated/roads_truth.tif")
    assert adjusted_rand_score(truth.ravel(), cluster(tmp_path, data / "simulated/roads.tif").map.ravel()) >= 0.9


def test_the_real_scenes_are_ahead_of_k_means_on_average(tmp_path, data):
    chosen, given, peer = np.mean([clusters.rand_indices(name, tmp_path) for name in clusters.FIELDS], axis=0)
    assert min(chosen, given) > peer
