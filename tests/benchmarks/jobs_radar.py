"""Despeckling, edges and AUC, beside Orfeo ToolBox and scikit-learn."""

from dataclasses import replace

import numpy as np

from support.files import read_raster

from .harness import Job, Peer, ourselves, time_call, time_otb, time_ours


def radar(**options):
    return lambda scenes: {"INPUT": scenes.radar(), "OUTPUT": scenes.output(), **options}


def two_dates(scenes):
    def rows_of(rows, generator):
        return generator.standard_exponential((2, len(rows), scenes.size), np.float32)

    return {"INPUT": scenes.raster("dates.tif", rows_of), "BANDS": [1, 2], "METHOD": 4, "OUTPUT": scenes.output()}


def edge_lines(scenes):
    return {**radar()(scenes), "OUTPUT_LINES": scenes.output("lines.gpkg")}


def regions(scenes):
    return {"INPUT": scenes.radar(), "OUTPUT": scenes.output("regions.gpkg"), "OUTPUT_LABELS": scenes.output()}


def small_regions(scenes):
    """Four looks, as in a ground-range product of farmland."""
    levels = np.random.default_rng(2).choice(np.float32(0.01 * 2 ** np.arange(8)), (scenes.size // 30 + 1,) * 2)

    def rows_of(rows, generator):
        mean = levels[rows // 30][:, np.arange(scenes.size) // 30]
        return (mean * generator.standard_gamma(4, mean.shape, np.float32))[None]

    return {"INPUT": scenes.raster("fields.tif", rows_of), "OUTPUT": scenes.output("regions.gpkg")}


def default_edges(scenes):
    return time_ours("detectedges", radar()(scenes), 1)["seconds"]


def truth(scenes):
    """The borders of the radar scene's squares: about one pixel in forty."""

    def rows_of(rows, _):
        return (((rows[:, None] + 1) % 150 < 2) | ((np.arange(scenes.size) + 1) % 150 < 2)).astype(np.uint8)[None]

    return scenes.raster("radar-truth.tif", rows_of)


def evaluating(scenes):
    return {"INPUT": scenes.radar(), "REFERENCE_RASTER": truth(scenes), "OUTPUT_JSON": scenes.output("roc.json")}


def evaluating_tenfold(scenes):
    return evaluating(replace(scenes, size=19_000))


def training(scenes):
    return {**evaluating(scenes), "OUTPUT_MODEL": scenes.output("network.json")}


def otb_lee(scenes):
    files = ["-in", scenes.radar(), "-out", scenes.output("peer.tif")]
    return time_otb("Despeckle", *files, "-filter", "lee", "-filter.lee.rad", 2, "-filter.lee.nblooks", 1)


def otb_touzi(scenes):
    files = ["-in", scenes.radar(), "-out", scenes.output("peer.tif")]
    radii = ["-filter.touzi.xradius", 2, "-filter.touzi.yradius", 2]
    return time_otb("EdgeExtraction", *files, "-filter", "touzi", *radii)


def sklearn_auc(scenes):
    """In memory and on a corner, scaled by the pixels; that flatters it, since sorting is slower than linear."""
    from sklearn.metrics import roc_auc_score

    side = min(scenes.size, 3000)
    labels, scores = (read_raster(scenes.crop(path, side)).ravel() for path in (truth(scenes), scenes.radar()))
    return time_call(lambda: roc_auc_score(labels, scores)) * (scenes.size / side) ** 2


LEE = Peer("OTB Despeckle", otb_lee)
TOUZI = Peer("OTB EdgeExtraction, Touzi", otb_touzi)
AUC = ourselves("Exact AUC", "evaluatedetector", evaluating)

JOBS = [
    Job("Lee 5 × 5", "despeckle", radar(), LEE, 5, is_close=True),
    Job("Adaptive speckle filter (the dialog's default)", "despeckle", radar(METHOD=4), LEE, 1),
    Job("Refined Lee", "despeckle", radar(METHOD=5), LEE, 2),
    Job("Adaptive, two dates jointly", "despeckle", two_dates),
    Job("Ratio of averages 5 × 5, after Lee", "detectedges", radar(METHOD=7), TOUZI, 4),
    Job("Multi-scale edge network (default)", "detectedges", radar(), TOUZI, 0.7),
    Job("The same, with lines", "detectedges", edge_lines),
    Job("Regions", "segmentregions", regions, Peer("our default edges", default_edges), 1 / 3),
    Job("Regions of 30 × 30 pixels", "segmentregions", small_regions),
    Job("Four-input edge network", "detectedges", radar(METHOD=1)),
    Job("Exact AUC", "evaluatedetector", evaluating, Peer("scikit-learn roc_auc_score", sklearn_auc), 5),
    Job("Exact AUC, ten times the pixels", "evaluatedetector", evaluating_tenfold, AUC, scales=False, most_times=14),
    Job("Tune the edge detectors", "tuneedgedetectors", evaluating),
    Job("Train the edge network on an image", "trainedgenetwork", training),
]
