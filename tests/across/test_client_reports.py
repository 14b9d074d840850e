"""Reports to send: a PDF with a title, an author, the imagery's dates, a conclusion, and no paths."""

import html
import re
import subprocess

import numpy as np
import pytest
from osgeo import gdal
from PIL import Image
from qgis.core import QgsApplication

from noisewise.core import api
from support import jobs
from support.files import box, files_in, pdf_pages, write_features, write_raster
from support.toolbox import run, start_qgis

CLIENT = {"TITLE": "Лес <b>&</b> поле", "AUTHOR": "Müller & Søn", "SHOW_PATHS": False}
NO_REPORT = {"applyclassifier", "filterclasses", "samplepoints", "addnoise", "despeckle", "removebackground"}
NO_REPORT |= {"detectedges", "segmentregions", "fitboundaries", "estimatenoise"}


def has_report(algorithm):
    start_qgis()
    return bool(QgsApplication.processingRegistry().algorithmById(algorithm).parameterDefinition("OUTPUT_REPORT"))


def test_every_algorithm_with_a_report_takes_a_title_and_an_author():
    start_qgis()
    for algorithm in QgsApplication.processingRegistry().providerById("noisewise").algorithms():
        assert {bool(algorithm.parameterDefinition(name)) for name in CLIENT} == {has_report(algorithm.id())}


@pytest.mark.parametrize("job", [job for job in jobs.JOBS if not job.slow and job.algorithm not in NO_REPORT], ids=str)
def test_a_pdf_opens_with_its_title_dates_and_conclusion_and_hides_paths(tmp_path, job):
    source = write_raster(tmp_path / "valley.tif", job.values)
    gdal.Open(source, gdal.GA_Update).SetMetadataItem("ACQUISITIONDATETIME", "2023-08-21 10:30:00", "IMAGERY")
    job.run(tmp_path, source, OUTPUT_REPORT=tmp_path / "report.pdf", **CLIENT)
    pages = pdf_pages(tmp_path / "report.pdf")
    assert pages[0].startswith(CLIENT["TITLE"]) and CLIENT["AUTHOR"] in pages[0]
    assert "Imagery of 2023-08-21" in pages[0]
    assert all(page.endswith(f"{number} / {len(pages)}") for number, page in enumerate(pages, 1))
    whole = "".join(pages).replace(" ", "")
    assert tmp_path.name not in whole and "qgis_process" not in whole and "valley.tif" in whole


def many_classes(folder, count):
    codes = np.arange(1, count + 1, dtype=np.uint8).repeat(3)[:, None].repeat(40, 1)
    truth = write_raster(folder / "truth.tif", codes)
    return {"INPUT": write_raster(folder / "map.tif", np.roll(codes, 1, 0)), "REFERENCE_RASTER": truth}


def test_a_pdf_has_the_pages_figures_and_keeps_a_wide_matrix_inside_its_margins(tmp_path):
    for name in ("report.html", "report.PDF"):
        run("assessaccuracy", **many_classes(tmp_path, 40), OUTPUT_REPORT=tmp_path / name)
    page, printed = (tmp_path / "report.html").read_text(), " ".join(pdf_pages(tmp_path / "report.PDF"))
    (conclusion,) = re.findall(r'<p class="conclusion">(.*?)</p>', page)
    assert "66.7%" in conclusion and html.unescape(conclusion) in printed
    cells = re.findall(r">(\d+\.\d%)<", page)
    assert len(cells) > 80 and len(re.findall(r"\d+\.\d%", printed)) >= len(cells)
    subprocess.run(["pdftoppm", "-r", "48", "-gray", "report.PDF", "page"], cwd=tmp_path, check=True)
    for picture in tmp_path.glob("page*.pgm"):
        is_ink = np.asarray(Image.open(picture)) < 250
        assert is_ink.shape == (562, 397) and is_ink.sum() == is_ink[25:-20, 25:-25].sum() > 0


def test_a_table_breaks_no_class_name(tmp_path):
    names = "herbaceous", "developed", "shrubland", "sediment", "wetlands", "agriculture", "woodland", "seagrass"
    areas = write_features(tmp_path / "areas.gpkg", [(box(3 * n, 0, 3, 40), name) for n, name in enumerate(names)])
    given = {"INPUT": write_raster(tmp_path / "image.tif", np.random.default_rng(0).random((2, 24, 40), np.float32))}
    mapped = run("classify", **given, TRAINING=areas, CLASS_FIELD="class", METHOD=1, OUTPUT=tmp_path / "map.tif")
    run(
        "assessaccuracy", INPUT=mapped["OUTPUT"], REFERENCE=areas, CLASS_FIELD="class", OUTPUT_REPORT=tmp_path / "a.pdf"
    )
    header = " ".join(pdf_pages(tmp_path / "a.pdf")).partition("Reference class")[2].partition("Total")[0]
    assert all(name in header for name in names)


def test_python_alone_refuses_a_pdf_and_leaves_nothing(tmp_path):
    given = many_classes(tmp_path, 3)
    with pytest.raises(api.NoisewiseError, match=r"without QGIS.*\.html"):
        api.class_polygons(given["INPUT"], api.PolygonPaths(str(tmp_path / "out.tif"), str(tmp_path / "report.pdf")))
    assert files_in(tmp_path) == ["map.tif", "truth.tif"]


def test_a_letter_that_no_font_has_is_warned_of(tmp_path):
    given = many_classes(tmp_path, 3) | {"OUTPUT_REPORT": tmp_path / "a.pdf"}
    assert "No font" in run("assessaccuracy", **given, TITLE="\U0002ceb0").warnings
    assert "No font" not in run("assessaccuracy", **given, **CLIENT).warnings
