"""What every report owes a client: warnings first, its origin, a scale on its maps, and its terms."""

import datetime
import html
import io
import re
import shlex

import numpy as np
import pytest
from PIL import Image
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsProject, QgsVectorLayer

from noisewise.algorithms.adapter.command import _SECRETS
from noisewise.core.base.about import version
from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Source
from noisewise.core.data.engine.sampling import thumbnail
from noisewise.core.data.geo.grid import Grid, _wkt
from noisewise.core.data.geo.window import Window
from noisewise.core.data.raster.opening import open_image
from noisewise.core.data.report.maps import MARK_COLOUR, map_picture, scale_bar
from noisewise.core.data.report.page import Page
from support import jobs, landscape
from support.files import read_raster, write_raster
from support.toolbox import run

REPORTING = (
    "classify",
    "assessaccuracy",
    "evaluatedetector",
    "detecttargets",
    "detectships",
    "detectthermal",
    "detectanomalies",
)


def command_in(path):
    """The algorithm and the parameters of a report's command, as a shell reads them."""
    (command,) = re.findall(r'<pre class="command">(.*?)</pre>', path.read_text(encoding="utf-8"), re.DOTALL)
    program, verb, algorithm, dashes, *settings = shlex.split(html.unescape(command))
    assert (program, verb, dashes) == ("qgis_process", "run", "--")
    return algorithm.removeprefix("noisewise:"), dict(setting.split("=", 1) for setting in settings)


@pytest.mark.parametrize("job", [job for job in jobs.JOBS if str(job) in REPORTING], ids=str)
def test_a_report_gives_its_origin_and_its_command_repeats_it(tmp_path, job):
    source, report = write_raster(tmp_path / "the client's image.tif", job.values), tmp_path / "report.html"
    today = datetime.date.today()
    made = job.run(tmp_path, source, OUTPUT_REPORT=report, NODATA=3)
    first, page = jobs.outcome(made), html.unescape(report.read_text(encoding="utf-8"))
    origin = page.partition("How this report was made")[2]
    assert str(today) in origin or str(datetime.date.today()) in origin
    assert f"Noisewise {version()}, in QGIS" in origin and f"<dd>{source}</dd>" in origin and "(EPSG:326" in origin
    assert ("<h2>Overview</h2>" in page) == job.algorithm.startswith("detect")

    algorithm, settings = command_in(report)
    for name in job.outputs:
        (tmp_path / made[name].partition("|")[0]).unlink()
    assert settings["NODATA"] == "3"
    np.testing.assert_equal(jobs.outcome(run(algorithm, **settings)), first)


def test_the_command_admits_what_it_cannot_repeat(tmp_path):
    given, report = landscape.scene(tmp_path), tmp_path / "report.html"
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(str(given["TRAINING"]), "areas"))
    try:
        layer.selectAll()
        chosen = QgsProcessingFeatureSourceDefinition(layer.id(), True)
        run("classify", **given | {"TRAINING": chosen, "OUTPUT": "TEMPORARY_OUTPUT"}, OUTPUT_REPORT=report)
    finally:
        QgsProject.instance().removeMapLayer(layer)
    assert "Only some features of “areas”" in report.read_text(encoding="utf-8")
    assert command_in(report)[1]["OUTPUT"] == "output.tif"


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        (r"dbname='gis' user='me' password='a b\'c' table=x", "dbname='gis' user='me' table=x"),
        ("/vsicurl/https://me:word@example.invalid/a.tif?sig=1&se=2", "/vsicurl/https://example.invalid/a.tif"),
        ("/data/what?/a.gpkg|layername=b", "/data/what?/a.gpkg|layername=b"),
    ],
)
def test_a_source_is_shown_without_its_password(source, shown):
    assert _SECRETS.sub("", source) == shown


@pytest.mark.parametrize("warns", [True, False])
def test_warnings_follow_the_headline_and_only_the_terms_used_are_explained(tmp_path, warns):
    page, progress = Page("Title", "“AUC.tif”"), Progress()
    page.headline([("Kappa", "0.5")])
    page.heading("First section")
    if warns:
        progress.warn("late", "A late <doubt>.")
    page.write(tmp_path / "page.html", progress)
    text = (tmp_path / "page.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert (text.index("0.5") < text.find("A late &lt;doubt&gt;.") < text.index("First section")) == warns
    assert ("Read with care" in text) == warns
    assert re.findall("<dt>(.*?)</dt>", text.partition("How this report")[0]) == ["Kappa"]


@pytest.mark.parametrize(
    ("transform", "crs", "label", "pixels", "north"),
    [
        ((500_000, 30, 0, 5e6, 0, -30), "EPSG:32633", "2 km", 2000 / 30, 90),
        ((500_000, 0, 2, 5e6, 2, 0), "EPSG:32633", "200 m", 100, 0),
        ((10, 0.001, 0, 60.1, 0, -0.001), "EPSG:4326", "5 km", 5000 / 55.8, 90),  # a degree is 55.8 km at 60°
        (None, "", "100 pixels", 100, None),
    ],
)
def test_a_map_has_a_true_scale_bar_and_north(transform, crs, label, pixels, north):
    grid = Grid(200, 330, transform, _wkt(crs) if crs else "")
    sheet, (_, left, bottom, right) = _drawn_map(grid)
    assert scale_bar(330, grid.pixel_metres()[0] if crs else None)[1] == label
    ink = sheet[bottom:].max(axis=2) < 128
    bar = ink[ink.sum(axis=1).argmax()]
    assert np.argmin(bar[bar.argmax() :]) == pytest.approx(pixels / 330 * (right - left), abs=1)
    rows, columns = np.nonzero(ink[:, -44:])
    if north is None:
        assert not len(rows)
    else:  # the arrow is longest along its direction, and heaviest towards its head
        points = (columns - 1j * rows) * np.exp(-1j * np.radians(north))
        assert np.ptp(points.real) > 2 * np.ptp(points.imag)
        assert points.real.mean() > (points.real.min() + points.real.max()) / 2 + 1


def _drawn_map(grid, *marks):
    """The RGB of a green map of every third pixel, and where the green is: top, left, bottom, right."""
    green = np.full((-(-grid.height // 3), -(-grid.width // 3), 4), (0, 255, 0, 255), np.uint8)
    sheet = np.array(Image.open(io.BytesIO(map_picture([green], [""], grid, 3, *marks)[0])))
    rows, columns = np.nonzero((sheet == (0, 255, 0)).all(axis=2))
    return sheet, (rows.min(), columns.min(), rows.max() + 1, columns.max() + 1)


@pytest.mark.parametrize(("height", "width"), [(200, 330), (3000, 100), (40, 3000)])
def test_a_map_keeps_its_shape_on_the_ground_and_rings_the_right_place(height, width):
    grid = Grid(height, width, (500_000, 10, 0, 5e6, 0, -20), _wkt("EPSG:32633"))
    _, (top, left, bottom, right) = _drawn_map(grid)
    assert (bottom - top) / (right - left) == pytest.approx(2 * height / width, rel=0.04)
    sheet, _ = _drawn_map(grid, np.array([[0.25 * width, 0.75 * height]]))
    rows, columns = np.nonzero((sheet == tuple(bytes.fromhex(MARK_COLOUR[1:]))).all(axis=2))
    assert rows.mean() + 0.5 == pytest.approx(top + 0.75 * (bottom - top), abs=1)
    assert columns.mean() + 0.5 == pytest.approx(left + 0.25 * (right - left), abs=1)


def test_the_picture_of_an_extent_shows_that_extent(tmp_path, monkeypatch):
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    path = write_raster(tmp_path / "a.tif", np.arange(100 * 120, dtype=np.float32).reshape(100, 120) + 1)
    image = open_image(Source(str(path)), Progress())
    values, _ = thumbnail(image, Progress(), 30, Window(7, 11, 70, 89))
    np.testing.assert_array_equal(values[0], read_raster(path)[7:77:3, 11:100:3])
