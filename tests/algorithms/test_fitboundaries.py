"""Draw a known shape, and recover it."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage

from support import textures
from support.files import TRANSFORM, read_features, read_raster, write_raster
from support.toolbox import run

Y, X = np.indices((200, 260)) + 0.5
LINE = (X - 120.3) * np.cos(0.4) + (Y - 90) * np.sin(0.4)
CIRCLE = np.hypot(X - 141.7, Y - 95.2) - 57.4


def fit(folder, pixels, transform=TRANSFORM, crs="EPSG:32631", **options):
    source = write_raster(folder / "map.tif", pixels.astype(np.uint8), 255, transform, crs)
    result = run("fitboundaries", INPUT=source, OUTPUT=folder / "out.gpkg", **options)
    return read_features(result["OUTPUT"]), result


def drawn(distance, edges):
    """A class map with a fifth of its labels wrong, or an edge mask with gaps and stray pixels."""
    chance = np.random.default_rng(0).random(distance.shape)
    if edges:
        return ((np.abs(distance) < 0.7) & ((X + 2 * Y) % 70 < 42)) | (chance < 0.02)
    return (distance > 0) ^ (chance < 0.2)


@pytest.mark.parametrize("edges", [False, True])
def test_a_line_is_found_within_a_fraction_of_a_pixel_from_border_to_border(tmp_path, edges):
    (line,), _ = fit(tmp_path, drawn(LINE, edges), EDGES=edges, COUNT=3)
    x, y = textures.curve_pixels(line).T
    assert np.abs((x - 120.3) * np.cos(0.4) + (y - 90) * np.sin(0.4)).max() < 0.5
    assert line["bearing"] == pytest.approx(np.degrees(0.4), abs=0.25)
    assert line["length"] == pytest.approx(2000 / np.cos(0.4), rel=0.01) and line["unit"] == "m"
    assert line["support"] == pytest.approx(0.6, abs=0.07)


@pytest.mark.parametrize("edges", [False, True])
def test_a_circle_and_its_accumulator(tmp_path, edges):
    (circle,), result = fit(
        tmp_path, drawn(CIRCLE, edges), EDGES=edges, SHAPE=1, OUTPUT_ACCUMULATOR=tmp_path / "votes.tif"
    )
    assert (circle["centre_x"], circle["centre_y"], circle["radius"]) == pytest.approx((501_417, 3_999_048, 574), abs=4)
    assert circle["shape"] == "circle" and circle["geometry"].IsRing()
    votes, transform = (
        read_raster(result["OUTPUT_ACCUMULATOR"]),
        gdal.Open(result["OUTPUT_ACCUMULATOR"]).GetGeoTransform(),
    )
    row, column = np.unravel_index(votes.argmax(), votes.shape)
    assert gdal.ApplyGeoTransform(transform, column + 0.5, row + 0.5) == pytest.approx(
        (501_417, 3_999_048), abs=transform[1]
    )


def test_an_arc_whose_centre_is_off_the_map(tmp_path):
    (arc,), _ = fit(tmp_path, np.hypot(X + 30, Y - 100) > 150, SHAPE=1)
    assert arc["shape"] == "arc" and arc["radius_px"] == pytest.approx(150, abs=1.5)
    assert arc["sweep_deg"] == pytest.approx(2 * np.degrees(np.arcsin(100 / 150)), abs=2)
    assert arc["from_deg"] + arc["sweep_deg"] / 2 == pytest.approx(90, abs=1)


def test_half_a_circle_is_an_arc_but_nodata_hides_nothing(tmp_path):
    ring = np.abs(CIRCLE) < 0.7
    (arc,), _ = fit(tmp_path, ring & (Y < 95), EDGES=True, SHAPE=1)
    assert arc["sweep_deg"] == pytest.approx(180, abs=6) and arc["support"] > 0.9
    (circle,), _ = fit(tmp_path, np.where(Y < 95, ring, 255), EDGES=True, SHAPE=1)
    assert circle["shape"] == "circle" and circle["support"] > 0.9


@pytest.mark.parametrize(
    ("transform", "crs", "width", "height"),
    [((5e5, 10, 0, 4e6, 0, -20), "EPSG:32631", 10, 20), ((10, 1e-4, 0, 60.01, 0, -1e-4), "EPSG:4326", 5.58, 11.141)],
)
def test_circles_are_round_on_the_ground(tmp_path, transform, crs, width, height):
    (circle,), _ = fit(tmp_path, np.hypot((X - 130) * width, (Y - 100) * height) < 80 * width, transform, crs, SHAPE=1)
    assert circle["radius"] == pytest.approx(80 * width, rel=0.005) and circle["support"] > 0.95
    assert np.ptp(textures.curve_pixels(circle, transform), axis=0) == pytest.approx((160, 160 * width / height), abs=1)


def test_several_curves_come_without_duplicates(tmp_path):
    discs = [(60, 60, 35), (180, 70, 22), (150, 150, 12)]
    found, _ = fit(tmp_path, sum(np.hypot(X - x, Y - y) < r for x, y, r in discs), SHAPE=1, COUNT=6)
    assert [circle["radius_px"] for circle in found] == pytest.approx([35, 22, 12], abs=0.3)
    strips, _ = fit(tmp_path, np.digitize(X, [70, 170]), COUNT=5)
    assert sorted(line["start_x"] for line in strips) == pytest.approx([500_700, 501_700], abs=3)
    (only,), _ = fit(tmp_path, np.digitize(X, [70, 170]), COUNT=5, CLASS="2")
    assert only["start_x"] == pytest.approx(501_700, abs=3) and only["class"] == "2"


@pytest.mark.parametrize("edges", [False, True])
@pytest.mark.parametrize("vertices", [0, 4])
def test_a_polyline(tmp_path, edges, vertices):
    corners = np.array([[0, 40], [90, 140], [170, 60], [260, 120]])
    (found,), _ = fit(
        tmp_path, drawn((Y - np.interp(X, *corners.T)) * 0.7, edges), SHAPE=2, EDGES=edges, VERTICES=vertices
    )
    assert found["vertices"] == 4
    assert textures.mean_distance(textures.curve_pixels(found), textures.densified(corners)) < 1


@pytest.mark.parametrize("edges", [False, True])
def test_a_template_at_any_position_and_rotation(tmp_path, edges):
    turn = np.radians(131)
    outline = textures.template_outline() @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]] + (
        140.4,
        101.2,
    )
    inside = textures.inside_polygon(outline, X.shape)
    distance = np.where(inside, ndimage.distance_transform_edt(inside), -ndimage.distance_transform_edt(~inside)) / 2
    template = textures.template_layer(tmp_path / "template.gpkg")
    (found,), _ = fit(tmp_path, drawn(distance, edges), SHAPE=3, EDGES=edges, TEMPLATE=template)
    assert found["rotation"] == pytest.approx(131, abs=0.7)
    assert textures.mean_distance(textures.curve_pixels(found), textures.densified(outline)) < 0.6


@pytest.mark.parametrize("shape", [0, 1, 2])
@pytest.mark.parametrize("kind", ["one class", "random labels", "stray edge pixels", "beside nodata"])
def test_a_map_with_no_boundary_gives_nothing_or_weak_support(tmp_path, shape, kind):
    chance = np.random.default_rng(1).random(X.shape)
    pixels = {"one class": X > 0, "random labels": chance < 0.5, "stray edge pixels": chance < 0.03}.get(
        kind, np.where(X < 99, 255, 1)
    )
    found, result = fit(tmp_path, pixels, SHAPE=shape, EDGES=kind == "stray edge pixels")
    assert all(feature["support"] < 0.4 for feature in found) and "upport" in result.warnings


def test_a_large_map_is_fitted_through_coarse_cells(tmp_path):
    y, x = np.ogrid[:3000, :3000]
    (circle,), _ = fit(tmp_path, np.hypot(x + 0.5 - 1400.3, y + 0.5 - 1650.8) < 911.6, SHAPE=1, MIN_RADIUS=300)
    assert (circle["centre_x"], circle["centre_y"], circle["radius"]) == pytest.approx(
        (514_003, 3_983_492, 9116), abs=3
    )
    with pytest.raises(QgsProcessingException, match="too small to search.*limit.*is 6. Raise “.*” .MIN_RADIUS."):
        run("fitboundaries", INPUT=tmp_path / "map.tif", SHAPE=1, MIN_RADIUS=4, OUTPUT=tmp_path / "no.gpkg")


def test_field_borders_from_the_radar_edge_detector(tmp_path):
    speckled = np.where(LINE > 0, 4.0, 1.0) * np.random.default_rng(0).exponential(size=X.shape)
    mask = run("detectedges", INPUT=write_raster(tmp_path / "radar.tif", speckled), OUTPUT=tmp_path / "edges.tif")[
        "OUTPUT"
    ]
    (line,), _ = fit(tmp_path, read_raster(mask), EDGES=True)
    assert line["bearing"] == pytest.approx(np.degrees(0.4), abs=0.4) and line["support"] > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"SHAPE": 3}, "needs “Template” .TEMPLATE."),
        ({"CLASS": "forest"}, "no pixel of the class “forest”"),
        ({"SHAPE": 1, "MIN_RADIUS": 50, "MAX_RADIUS": 20}, "below “.*” .MIN_RADIUS."),
        ({"SHAPE": 1, "MAX_RADIUS": 90_000}, "Lower “.*” .MAX_RADIUS."),
        ({"SHAPE": 2, "VERTICES": 17}, "from 2 to 16"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(QgsProcessingException, match=message):
        fit(tmp_path, LINE > 0, **options)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_an_edge_mask_whose_0_is_tagged_as_nodata_gives_the_same_line(tmp_path, dtype):
    (clean,), _ = fit(tmp_path, drawn(LINE, True), EDGES=True)
    source = write_raster(tmp_path / "tagged.tif", drawn(LINE, True).astype(dtype), 0, TRANSFORM, "EPSG:32631")
    result = run("fitboundaries", INPUT=source, EDGES=True, OUTPUT=tmp_path / "tagged.gpkg")
    (line,) = read_features(result["OUTPUT"])
    assert line["geometry"].Equals(clean["geometry"]) and "count as background" in result.warnings


@pytest.mark.parametrize("background", [2, 255])
def test_an_edge_mask_with_no_0_is_refused(tmp_path, background):
    with pytest.raises(QgsProcessingException, match="no valid pixel of 0"):
        fit(tmp_path, np.where(drawn(LINE, True), 1, background), EDGES=True)
