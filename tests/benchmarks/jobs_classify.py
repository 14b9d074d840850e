"""Classification and label filters, beside GRASS and Orfeo ToolBox."""

import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal

from noisewise.core.methods.classify.options import TrainingOptions
from support.files import DATA, box, read_raster, write_features, write_raster

from .harness import Job, Peer, ourselves, run_peer, time_otb, time_ours
from .scenes import AMAZON

TRAINING = str(AMAZON / "training.gpkg")


def classifying(**options):
    def parameters(scenes):
        training = {"TRAINING": TRAINING, "CLASS_FIELD": "class"}
        return {"INPUT": scenes.optical(), **training, "OUTPUT": scenes.output(), **options}

    return parameters


def speckled_map(scenes):
    def make(path):
        time_ours("classify", classifying(METHOD=1, CONTEXT=0)(scenes), repeats=0)
        layout = ["COMPRESS=DEFLATE"] if scenes.striped else ["TILED=YES"]
        gdal.Translate(path, scenes.output(), creationOptions=layout).FlushCache()

    return scenes.made("classes.tif", make)


def filtering(**options):
    return lambda scenes: {"INPUT": speckled_map(scenes), "OUTPUT": scenes.output(), **options}


def grass(train, classify):
    """Time the classifying module alone: import, training and export are not counted."""

    def seconds(scenes):
        script = f"""set -e
            r.in.gdal input='{scenes.optical()}' output=band
            g.region raster=band.1
            v.in.ogr -o input='{TRAINING}' output=areas
            v.to.rast input=areas output=areas use=attr attribute_column=class_id
            i.group group=g subgroup=g input=band.1,band.2,band.3,band.4,band.5,band.6
            {train} trainingmap=areas group=g subgroup=g signaturefile=s
            date +%s.%N
            {classify} group=g subgroup=g signaturefile=s output=map --quiet
            date +%s.%N
        """
        with tempfile.TemporaryDirectory(dir=scenes.folder) as folder:
            Path(folder, "job.sh").write_text(script)
            project = ["-c", scenes.optical(), f"{folder}/project"]
            start, end = run_peer("grass", *project, "--exec", "bash", f"{folder}/job.sh").split()[-2:]
        return float(end) - float(start)

    return Peer(f"GRASS {classify}", seconds)


def otb_majority(scenes):
    files = ["-io.in", speckled_map(scenes), "-io.out", scenes.output("peer.tif"), "uint8"]
    return time_otb("ClassificationMapRegularization", *files, "-ip.radius", 2)


def otb_forest(scenes):
    """The same number and depth of trees as ours. Its training is not counted."""
    model, size = scenes.output("peer-forest.txt"), TrainingOptions()
    training = ["-io.il", scenes.crop(scenes.optical(), 400), "-io.vd", TRAINING, "-sample.vfn", "class_id"]
    forest = ["-classifier", "rf", "-classifier.rf.nbtrees", size.trees, "-classifier.rf.max", size.depth]
    run_peer("otbcli_TrainImagesClassifier", *training, *forest, "-classifier.rf.acc", 0, "-io.out", model)
    return time_otb(
        "ImageClassifier", "-in", scenes.optical(), "-model", model, "-out", scenes.output("peer.tif"), "uint8"
    )


def scattered_classes(scenes, classes=30):
    """In 600 polygons all over the scene."""

    def make(path):
        corners = np.random.default_rng(3).integers(0, scenes.size - 20, (600, 2)).tolist()
        image = gdal.Open(scenes.optical())
        areas = [
            (box(*corner, 20, 20, image.GetGeoTransform()), index % classes) for index, corner in enumerate(corners)
        ]
        write_features(path, areas, image.GetProjection())

    return classifying(TRAINING=scenes.made(f"scattered-{classes}.gpkg", make))(scenes)


def from_raster(is_dense, **options):
    """Trained from a label raster of the scene's size: the training areas burnt in, or a class for every pixel."""

    def burn(path, image):
        source, layout = gdal.Open(image), ["TILED=YES"]
        labels = gdal.GetDriverByName("GTiff").Create(path, source.RasterXSize, source.RasterYSize, options=layout)
        labels.SetGeoTransform(source.GetGeoTransform())
        labels.SetProjection(source.GetProjection())
        labels.GetRasterBand(1).SetNoDataValue(0)
        gdal.Rasterize(labels, TRAINING, attribute="class_id")

    def parameters(scenes):
        labels = speckled_map(scenes) if is_dense else scenes.made("labels.tif", lambda p: burn(p, scenes.optical()))
        return {"INPUT": scenes.optical(), "TRAINING_RASTER": labels, "OUTPUT": scenes.output(), **options}

    return parameters


def many_bands(scenes):
    """Indian Pines, mirrored out to a quarter of the scenes' side, with its own sixteen classes in one corner."""
    folder, side = DATA / "optical/indian_pines_aviris", scenes.size // 4

    def grown(name, **how):
        values = read_raster(folder / name)
        margins = [(0, 0)] * (values.ndim - 2) + [(0, max(side - length, 0)) for length in values.shape[-2:]]
        nodata = 0 if values.ndim == 2 else None
        return scenes.made(f"pines-{name}", lambda path: write_raster(path, np.pad(values, margins, **how), nodata))

    image, labels = grown("image.tif", mode="symmetric"), grown("training.tif")
    return {"INPUT": image, "TRAINING_RASTER": labels, "METHOD": 4, "OUTPUT": scenes.output()}


def applying(scenes):
    model = scenes.made("model.json", lambda path: time_ours("classify", classifying(OUTPUT_MODEL=path)(scenes), 0))
    return {"INPUT": scenes.optical(), "MODEL": model, "OUTPUT": scenes.output()}


def assessing(scenes):
    return {"INPUT": speckled_map(scenes), "REFERENCE_RASTER": speckled_map(scenes), **report_of(scenes)}


def studying(scenes):
    return {"INPUT": scenes.optical(), "TRAINING": TRAINING, "CLASS_FIELD": "class", **report_of(scenes)}


def report_of(scenes):
    return {"OUTPUT_REPORT": scenes.output("report.html")}


MAXLIK, SMAP = grass("i.gensig", "i.maxlik"), grass("i.gensigset", "i.smap")
MAJORITY = Peer("OTB ClassificationMapRegularization", otb_majority)
PLAIN = ourselves("Johnson SB with context", "classify", classifying())
SCATTERED = ourselves("4 classes in the same polygons", "classify", lambda scenes: scattered_classes(scenes, 4))

JOBS = [
    Job("Automatic", "classify", classifying(METHOD=4), SMAP, 4),
    Job("Automatic with its report", "classify", lambda scenes: classifying(METHOD=4, **report_of(scenes))(scenes)),
    Job("Automatic, 30 classes", "classify", lambda scenes: scattered_classes(scenes) | {"METHOD": 4}),
    Job("Automatic, 200 bands", "classify", many_bands),
    Job("Gaussian, per pixel", "classify", classifying(METHOD=1, CONTEXT=0), MAXLIK, 5),
    Job("Johnson SB, per pixel", "classify", classifying(CONTEXT=0), MAXLIK, 3),
    Job(
        "Gaussian, per pixel, from a label raster",
        "classify",
        from_raster(False, METHOD=1, CONTEXT=0),
        MAXLIK,
        6,
        is_close=True,
    ),
    Job(
        "Johnson SB, per pixel, from a label raster",
        "classify",
        from_raster(False, CONTEXT=0),
        MAXLIK,
        4,
        is_close=True,
    ),
    Job("Gaussian, per pixel, with every pixel labelled", "classify", from_raster(True, METHOD=1, CONTEXT=0), MAXLIK),
    Job("Johnson SB with context", "classify", classifying(), SMAP, 6),
    Job("Random forest with context", "classify", classifying(METHOD=2), Peer("OTB ImageClassifier", otb_forest), 10),
    Job(
        "Johnson SB with its report",
        "classify",
        lambda scenes: classifying(**report_of(scenes))(scenes),
        PLAIN,
        most_times=1.4,
    ),
    Job("Johnson SB, 30 classes in 600 polygons", "classify", scattered_classes, PLAIN, most_times=4),
    Job("Johnson SB, 30 classes, like for like", "classify", scattered_classes, SCATTERED, most_times=4),
    Job("Saved model", "applyclassifier", applying),
    Job("5 × 5 majority", "filterclasses", filtering(METHOD=1, WINDOWS="5"), MAJORITY, 12, is_close=True),
    Job("Extended median, three passes (default)", "filterclasses", filtering()),
    Job("Accuracy against a dense reference", "assessaccuracy", assessing),
    Job("Noise study", "noisestudy", studying),
    Job("Estimate noise", "estimatenoise", lambda scenes: {"INPUT": scenes.optical()}),
    Job("Add noise", "addnoise", lambda scenes: {"INPUT": scenes.optical(), "OUTPUT": scenes.output()}),
    Job("Simulate land cover", "simulatescene", lambda scenes: {"SIZE": scenes.size, "OUTPUT": scenes.output()}),
]
