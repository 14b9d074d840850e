"""Writing over earlier files: nothing else is lost, nothing stale is left, and all outputs appear or none."""

import errno
import os
import sqlite3
import stat
import tempfile
import threading
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsPalettedRasterRenderer,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QColor

from noisewise.algorithms.adapter.base import Algorithm
from support import landscape
from support.files import CRS, box, files_in, read_features, read_raster, write_features, write_raster
from support.globe import DEGREES
from support.toolbox import Log, run

EARLIER = b"an earlier result"


@pytest.fixture(autouse=True)
def _empty_project():
    yield
    QgsProject.instance().removeAllMapLayers()


def ships(folder, count=1, **more):
    """The parameters of `detecttargets` for a sea with so many ships."""
    sea = np.random.default_rng(1).gamma(5, 0.2, (100, 100)).astype(np.float32)
    sea[50, 20 : 20 + 25 * count : 25] = 80
    image = write_raster(folder / f"sea{count}.tif", sea)
    return {"INPUT": image, "FALSE_ALARM": 1e-9, "SCALE": 2, "CLUTTER": 2, "OUTPUT": str(folder / "mask.tif"), **more}


def layers_in(path):
    store = ogr.Open(str(path))
    return {layer.GetName(): layer.GetFeatureCount() for layer in store}


def contents_of(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def load(layer):
    assert layer.isValid()
    return QgsProject.instance().addMapLayer(layer)


@pytest.mark.parametrize("given", ["{}", "{}|layername=land", "{}|layerid=0"])
@pytest.mark.parametrize("output", ["{}|layername=LAND", "ogr:dbname='{}' table=\"land\" (geom)", "ogr:{}", "{}"])
def test_an_input_layer_is_not_written_over(tmp_path, given, output):
    land = write_features(tmp_path / "land.gpkg", [(box(0, 0, 5, 5), "land")])
    with pytest.raises(QgsProcessingException, match="also an input"):
        run("detecttargets", **ships(tmp_path, EXCLUDE=given.format(land), OUTPUT_OBJECTS=output.format(land)))
    assert [row["class"] for row in read_features(land)] == ["land"]


def test_a_table_is_added_beside_an_input_and_a_raster_and_replaced_on_a_rerun(tmp_path):
    land = write_features(tmp_path / "land.gpkg", [(box(0, 0, 5, 5), "land")])
    gdal.Translate(land, ships(tmp_path)["INPUT"], options="-of GPKG -co APPEND_SUBDATASET=YES -co RASTER_TABLE=sea")
    for count in (1, 3):
        table = QgsProcessingOutputLayerDefinition(f"ogr:dbname='{land}' table=\"ships\" (geom)", QgsProject.instance())
        results = run("detecttargets", **ships(tmp_path, count, EXCLUDE=f"{land}|layername=land", OUTPUT_OBJECTS=table))
        assert layers_in(land) == {"land": 1, "ships": count}
        assert list(results.context.layersToLoadOnCompletion()) == [results["OUTPUT_OBJECTS"]]
        assert QgsVectorLayer(results["OUTPUT_OBJECTS"]).featureCount() == count
    with pytest.raises(QgsProcessingException, match="“sea”.* is a raster"):
        run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=f"{land}|layername=sea"))


def test_what_an_input_reads_indirectly_is_not_written_over(tmp_path):
    given = ships(tmp_path)
    gdal.BuildVRT(str(tmp_path / "inner.vrt"), given["INPUT"]).FlushCache()
    gdal.BuildVRT(str(tmp_path / "outer.vrt"), str(tmp_path / "inner.vrt")).FlushCache()
    gdal.VectorTranslate(str(tmp_path / "land.shp"), write_features(tmp_path / "a.gpkg", [(box(0, 0, 5, 5), "a")]))
    for change in (
        {"INPUT": tmp_path / "outer.vrt", "OUTPUT": given["INPUT"]},
        {"EXCLUDE": tmp_path / "land.shp", "OUTPUT_JSON": tmp_path / "land.dbf"},
    ):
        with pytest.raises(QgsProcessingException, match="also an input"):
            run("detecttargets", **given | change)


@pytest.mark.parametrize("through", ["a VRT", "a virtual layer", "an embedded layer", "a view"])
def test_a_table_that_an_input_reads_indirectly_is_not_written_over(tmp_path, through):
    land = write_features(tmp_path / "land.gpkg", [(box(0, 0, 5, 5), "land")])
    if through == "a VRT":
        given = tmp_path / "coast.vrt"
        source = f"<SrcDataSource>{land}</SrcDataSource><SrcLayer>land</SrcLayer>"
        given.write_text(f'<OGRVRTDataSource><OGRVRTLayer name="coast">{source}</OGRVRTLayer></OGRVRTDataSource>')
    elif through == "a view":
        with closing(sqlite3.connect(land)) as database:
            database.executescript(
                "CREATE VIEW coast AS SELECT * FROM land;"
                "INSERT INTO gpkg_contents (table_name, data_type, srs_id) VALUES ('coast', 'features', 32631);"
                "INSERT INTO gpkg_geometry_columns VALUES ('coast', 'geom', 'POLYGON', 32631, 0, 0);"
            )
        given = f"{land}|layername=coast"
    else:
        embedded = f"layer=ogr:{quote(land, safe='')}:land&" * (through == "an embedded layer")
        if not embedded:
            load(QgsVectorLayer(land, "land"))
        given = load(QgsVectorLayer(f"?{embedded}query=select * from land", "coast", "virtual"))
    for output in (land, f"{land}|layername=land"):
        with pytest.raises(QgsProcessingException, match="also an input"):
            run("detecttargets", **ships(tmp_path, EXCLUDE=given, OUTPUT_OBJECTS=output))
    for _ in range(2):
        run("detecttargets", **ships(tmp_path, 3, EXCLUDE=given, OUTPUT_OBJECTS=f"{land}|layername=ships"))
    assert layers_in(land).items() >= {"land": 1, "ships": 3}.items()


@pytest.mark.parametrize("kind", ["SPATIALITE=YES", "SPATIALITE=NO", "METADATA=NO"])
def test_a_sqlite_database_keeps_its_plain_tables(tmp_path, kind):
    path = str(tmp_path / "survey.sqlite")
    gdal.GetDriverByName("SQLite").Create(path, 0, 0, 0, 0, [kind, "INIT_WITH_EPSG=NO"]).FlushCache()
    with closing(sqlite3.connect(path)) as database:
        database.executescript("CREATE TABLE notes (a TEXT); INSERT INTO notes VALUES ('kept');")
    for output, cause in ((path, "holds other layers.*notes"), (f"{path}|layername=notes", "a plain table")):
        with pytest.raises(QgsProcessingException, match=cause):
            run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=output))
    if kind != "METADATA=NO":
        for _ in range(2):
            added = run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=f"{path}|layername=ships"))
        assert QgsVectorLayer(added["OUTPUT_OBJECTS"]).crs().authid() == CRS
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT a FROM notes").fetchall() == [("kept",)]


@pytest.mark.parametrize("crs", [CRS, "+proj=sinu +R=6371007.181"])
def test_features_lie_in_the_same_place_in_every_offered_format(tmp_path, crs):
    given = ships(tmp_path)
    write_raster(given["INPUT"], read_raster(given["INPUT"]), crs=crs)
    places = []
    for extension in (
        QgsApplication.processingRegistry().providerById("noisewise").supportedOutputVectorLayerExtensions()
    ):
        for _ in range(2):
            results = run("detecttargets", **given, OUTPUT_OBJECTS=tmp_path / f"ships.{extension}")
        layer = QgsVectorLayer(results["OUTPUT_OBJECTS"])
        to_degrees = QgsCoordinateTransform(layer.crs(), QgsCoordinateReferenceSystem(DEGREES), QgsProject.instance())
        places.append(tuple(to_degrees.transform(layer.extent().center())))
        assert not results.warnings and places[-1] == pytest.approx(places[0], abs=1e-6), extension
    assert len(places) >= 5 and places[0][1] == pytest.approx(36, abs=0.2)


def test_a_neighbour_of_the_same_stem_keeps_its_files(tmp_path):
    areas = write_features(tmp_path / "a.gpkg", [(box(0, 0, 5, 5), "a")], "EPSG:4326")
    gdal.VectorTranslate(str(tmp_path / "mask.shp"), areas)
    crs = (tmp_path / "mask.prj").read_bytes()
    with pytest.raises(QgsProcessingException, match="“mask.prj”, which belongs to another dataset"):
        run("detecttargets", **ships(tmp_path, OUTPUT=tmp_path / "mask.bil"))
    run("detecttargets", **ships(tmp_path))
    assert (tmp_path / "mask.prj").read_bytes() == crs


@pytest.mark.parametrize("table", ["qgis_projects", "my_notes"])
def test_a_geopackage_is_kept_for_a_table_that_is_no_layer_and_is_still_in_its_log(tmp_path, table):
    path = write_features(tmp_path / "project.gpkg", [(box(0, 0, 5, 5), "a")])
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"PRAGMA journal_mode=WAL; CREATE TABLE {table} (name TEXT);")
        with pytest.raises(QgsProcessingException, match=f"holds other layers.*{table}"):
            run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=path))


def test_a_geopackage_that_cannot_be_read_is_kept(tmp_path):
    path = Path(write_features(tmp_path / "project.gpkg", [(box(0, 0, 5, 5), "a")]))
    path.write_bytes(damaged := path.read_bytes()[:100] + bytes(5000))
    with pytest.raises(QgsProcessingException, match="Cannot read what the output"):
        run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=path))
    assert path.read_bytes() == damaged


def test_a_geopackage_on_a_network_path_keeps_its_layers(tmp_path):
    path = write_features(tmp_path / "project.gpkg", [(box(0, 0, 5, 5), "a")])
    gdal.VectorTranslate(path, write_features(tmp_path / "b.gpkg", [(box(0, 0, 5, 5), "b")]), accessMode="update")
    share = "/" + path  # as //server/share/…, whose URI has a host
    with pytest.raises(sqlite3.Error, match="authority"):
        sqlite3.connect(f"file:{share}", uri=True)
    with pytest.raises(QgsProcessingException, match="holds other layers"):
        run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=share))
    run("detecttargets", **ships(tmp_path, OUTPUT="/" + str(tmp_path / "m.tif"), OUTPUT_OBJECTS=f"{share}|layername=c"))
    assert layers_in(path) == {"project": 1, "b": 1, "c": 1}


def test_a_geopackage_that_another_program_has_open_is_changed_under_it(tmp_path):
    path = run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=tmp_path / "ships.gpkg"))["OUTPUT_OBJECTS"]
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        assert database.execute("SELECT count(*) FROM ships").fetchall() == [(1,)]
        run("detecttargets", **ships(tmp_path, 3, OUTPUT_OBJECTS=path))
        assert database.execute("SELECT count(*) FROM ships").fetchall() == [(3,)]


def test_what_described_the_old_files_goes_even_if_they_were_deleted_by_hand(tmp_path):
    stale = ["mask.tif.ovr", "mask.aux", "mask.TFW", "mask.tif.vat.dbf", "mask.tif.msk", "mask.RPB"]
    stale += ["ships.qix", "ships.sbn", "ships.sbx", "ships.qpj"]
    for name in (*stale, "mask.txt", "masks.aux"):
        (tmp_path / name).write_bytes(EARLIER)
    run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=tmp_path / "ships.shp"))
    assert [name for name, held in contents_of(tmp_path).items() if held == EARLIER] == ["mask.txt", "masks.aux"]


def legend_of(layer):
    return [entry.label for entry in layer.renderer().classes()]


def test_a_users_style_is_set_aside_only_if_it_would_misname_the_classes(tmp_path):
    path = run("classify", **landscape.scene(tmp_path))["OUTPUT"]
    layer = QgsRasterLayer(path)
    entries = [QgsPalettedRasterRenderer.Class(n, QColor("red"), name) for n, name in enumerate(landscape.NAMES, 1)]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))
    layer.saveDefaultStyle()
    theirs = (tmp_path / "map.qml").read_bytes()
    assert not run("classify", **landscape.scene(tmp_path)).warnings and (tmp_path / "map.qml").read_bytes() == theirs
    assert "map.old.qml" in run("classify", **landscape.scene(tmp_path, labels=("a", "b", "c"))).warnings
    assert legend_of(QgsRasterLayer(path)) == ["a", "b", "c"] and (tmp_path / "map.old.qml").read_bytes() == theirs


def in_a_task(work):
    """Run as the dialog does: on another thread, while this one serves events."""
    outcome = []
    thread = threading.Thread(target=lambda: outcome.append(work()))
    thread.start()
    while thread.is_alive():
        QCoreApplication.processEvents()
        thread.join(0.005)
    return outcome[0]


@pytest.fixture
def windows(monkeypatch):
    """No file that this process has open can be moved, replaced or deleted, and there are no hard links."""

    def strict(function):
        def call(*paths, **options):
            held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            if function is os.link or held & {os.path.realpath(path) for path in paths}:
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(paths[-1]))
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink", "remove", "link"):
        monkeypatch.setattr(os, name, strict(getattr(os, name)))


@pytest.mark.parametrize("call", [lambda work: work(), in_a_task], ids=["in a script", "in a task"])
def test_a_loaded_map_is_reloaded_and_restyled(tmp_path, windows, call):
    layer = load(QgsRasterLayer(run("classify", **landscape.scene(tmp_path))["OUTPUT"], "my map"))
    centre = layer.extent().center()
    assert layer.dataProvider().sample(centre, 1)[0] == 2 and layer.dataProvider().bandStatistics(1).maximumValue == 3
    parameters = landscape.scene(tmp_path, labels=(10, 30, 20))
    call(lambda: run("classify", **parameters))
    assert layer.isValid() and layer.name() == "my map" and legend_of(layer) == ["10", "20", "30"]
    assert layer.dataProvider().sample(centre, 1)[0] == 30
    assert layer.dataProvider().bandStatistics(1).maximumValue == 30


@pytest.mark.parametrize("name", ["ships.gpkg", "ships.shp", "all.gpkg|layername=ships"])
def test_loaded_features_are_reloaded_unless_they_are_being_edited(tmp_path, windows, name):
    path = run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=f"{tmp_path}/{name}"))["OUTPUT_OBJECTS"]
    layer = load(QgsVectorLayer(path, "found"))
    assert len(list(layer.getFeatures())) == 1
    run("detecttargets", **ships(tmp_path, 3, OUTPUT_OBJECTS=path))
    assert layer.featureCount() == len(list(layer.getFeatures())) == 3
    layer.startEditing()
    with pytest.raises(QgsProcessingException, match="“found”, which is being edited"):
        run("detecttargets", **ships(tmp_path, OUTPUT_OBJECTS=path))
    layer.rollBack()


def earlier_outputs(folder):
    names = {"OUTPUT": "mask.tif", "OUTPUT_SCORE": "score.tif", "OUTPUT_JSON": "a.json", "OUTPUT_OBJECTS": "ships.shp"}
    outputs = {key: str(folder / name) for key, name in names.items()}
    run("detecttargets", **ships(folder, **outputs))
    (folder / "mask.tif.ovr").write_bytes(EARLIER)
    return ships(folder, 3, **outputs), contents_of(folder)


@pytest.mark.parametrize("held", ["score.tif", "a.json", "ships.dbf", "mask.tif.ovr"])
@pytest.mark.parametrize("when", ["before", "during"])
def test_one_open_file_stops_every_output(tmp_path, windows, held, when):
    parameters, before = earlier_outputs(tmp_path)
    log, reached, handles = Log(), [], [open(tmp_path / held, "rb")] if when == "before" else []  # noqa: SIM115
    log.progressChanged.connect(reached.append)
    log.progressChanged.connect(lambda _: handles or handles.append(open(tmp_path / held, "rb")))  # noqa: SIM115
    with pytest.raises(QgsProcessingException, match="Cannot write.*has the file open"):
        run("detecttargets", log, **parameters)
    handles[0].close()
    assert contents_of(tmp_path) == before and bool(reached) == (when == "during")


def test_a_read_only_file_is_refused_before_the_work(tmp_path):
    parameters, before = earlier_outputs(tmp_path)
    os.chmod(tmp_path / "score.tif", stat.S_IREAD)
    with pytest.raises(QgsProcessingException, match="score.tif”: it is marked read-only"):
        run("detecttargets", **parameters)
    assert contents_of(tmp_path) == before


def test_folders_inherit_their_permissions_and_a_refusal_is_not_retried(tmp_path, monkeypatch):
    make, modes = os.mkdir, []

    def mkdir(path, mode=0o777, **options):
        if ".partial" in str(path):
            modes.append(mode)
            if "closed" in str(path):
                raise PermissionError(errno.EACCES, "Access is denied")
        return make(path, mode, **options)

    monkeypatch.setattr(os, "mkdir", mkdir)
    monkeypatch.setattr(tempfile, "mkdtemp", None)
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    run("detecttargets", **ships(tmp_path))
    assert set(modes) == {0o777}  # Windows makes 0o700 an owner-only list, which renamed files keep
    modes.clear()
    with pytest.raises(QgsProcessingException, match="Access is denied"):
        run("detecttargets", **ships(tmp_path, OUTPUT=tmp_path / "closed" / "mask.tif"))
    assert len(modes) == 1


def test_blank_cells_in_batch_mode_are_no_outputs(tmp_path):
    blank = QgsProcessingOutputLayerDefinition("", QgsProject.instance())
    mask = QgsProcessingOutputLayerDefinition(str(tmp_path / "mask.tif"), QgsProject.instance())
    results = run("detecttargets", **ships(tmp_path, OUTPUT=mask, OUTPUT_SCORE=blank, OUTPUT_OBJECTS=blank))
    assert list(results.context.layersToLoadOnCompletion()) == [results["OUTPUT"]]
    assert set(results) == {"OUTPUT", "COUNT"}


def values_in(path):
    dataset = gdal.Open(path)
    parts = [dataset] if dataset.RasterCount else [gdal.Open(name) for name, _ in dataset.GetSubDatasets()]
    bands = [part.GetRasterBand(n + 1) for part in parts for n in range(part.RasterCount)]
    return np.array([np.where(band.GetMaskBand().ReadAsArray(), band.ReadAsArray(), np.nan) for band in bands])


def test_every_offered_format_holds_every_kind_of_output(tmp_path):
    provider = QgsApplication.processingRegistry().providerById("noisewise")
    values = landscape.pixels().astype(np.float32)
    values[:, :5, :5] = np.nan
    scene = landscape.scene(tmp_path, values=values, labels=(1, 2, 70_000)) | {"METHOD": 1}
    expected = {}
    for extension in [*provider.supportedOutputRasterLayerExtensions(), "gpkg"]:
        runs = [("detecttargets", ships(tmp_path, NODATA=80)), ("despeckle", {"INPUT": scene["INPUT"], "SCALE": 1})]
        runs += [("classify", scene), ("addnoise", {"INPUT": scene["INPUT"]})] * (extension != "gpkg")
        for name, parameters in runs:
            results = run(name, **parameters | {"OUTPUT": tmp_path / f"{name}-{extension}.{extension}"})
            found = values_in(results["OUTPUT"])
            np.testing.assert_array_equal(found, expected.setdefault(name, found), f"{name} as {extension}")
            assert np.isnan(found).any() and "position" not in results.warnings
    for extension in provider.supportedOutputVectorLayerExtensions():
        path = run("detecttargets", **ships(tmp_path, 3, OUTPUT_OBJECTS=tmp_path / f"a.{extension}"))["OUTPUT_OBJECTS"]
        assert [row["geometry"].GetArea() for row in read_features(path)] == [100] * 3, extension


@pytest.mark.parametrize("extension", ["vrt", "nothing", "bmp"])
def test_a_format_that_cannot_hold_the_output_is_refused_before_the_work(tmp_path, extension):
    log, reached = Log(), [0]
    log.progressChanged.connect(reached.append)
    with pytest.raises(QgsProcessingException, match="Cannot write.*\\.tif"):
        run("despeckle", log, INPUT=ships(tmp_path)["INPUT"], OUTPUT=tmp_path / f"smooth.{extension}")
    assert max(reached) <= 5 and files_in(tmp_path) == ["sea1.tif"]


def test_a_format_passed_apart_from_the_extension_as_in_qgis_4(tmp_path, monkeypatch):
    monkeypatch.setattr(QgsProcessingOutputLayerDefinition, "format", lambda _: "COG", raising=False)
    monkeypatch.setattr(Algorithm, "parameterAsOutputRasterFormat", lambda *_: "COG", raising=False)
    plain = read_raster(run("detecttargets", **ships(tmp_path))["OUTPUT"])
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / "cloud.tif"))
    dataset = gdal.Open(run("detecttargets", **ships(tmp_path, OUTPUT=output))["OUTPUT"])
    assert dataset.GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG" and (dataset.ReadAsArray() == plain).all()
