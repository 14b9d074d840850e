"""Change detection and clustering."""

import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal

from .harness import Job, Peer, run_peer, time_otb
from .jobs_delivery import class_map


def later(scenes):
    """The optical scene with another gain and more noise, and one square in 25 taken from elsewhere."""
    dataset = gdal.Open(scenes.optical())

    def rows_of(rows, generator):
        values = dataset.ReadAsArray(0, int(rows[0]), scenes.size, len(rows)).astype(np.float32)
        is_changed = (rows[:, None] // 60 % 5 == 0) & (np.arange(scenes.size) // 60 % 5 == 0)
        values = 0.8 * np.where(is_changed, np.roll(values, 77, axis=2), values) + 15
        return (values + 3 * generator.standard_normal(values.shape, np.float32)).clip(0, 255).astype(np.uint8)

    path = scenes.raster("later.tif", rows_of)
    if (own := gdal.Open(path)).GetGeoTransform() != dataset.GetGeoTransform():
        own = gdal.Open(path, gdal.GA_Update)
        own.SetGeoTransform(dataset.GetGeoTransform())
        own.SetProjection(dataset.GetProjection())
    return path


def otb_alteration(scenes):
    files = ["-in1", scenes.optical(), "-in2", later(scenes), "-out", scenes.output("peer.tif")]
    return time_otb("MultivariateAlterationDetector", *files)


def grass_clusters(scenes):
    """The two modules alone: import and export are not counted."""
    script = f"""set -e
        r.in.gdal input='{scenes.optical()}' output=band
        g.region raster=band.1
        i.group group=g subgroup=g input=band.1,band.2,band.3,band.4,band.5,band.6
        date +%s.%N
        i.cluster group=g subgroup=g signaturefile=s classes=8 --quiet
        i.maxlik group=g subgroup=g signaturefile=s output=map --quiet
        date +%s.%N
    """
    with tempfile.TemporaryDirectory(dir=scenes.folder) as folder:
        Path(folder, "job.sh").write_text(script)
        project = ["-c", scenes.optical(), f"{folder}/project"]
        start, end = run_peer("grass", *project, "--exec", "bash", f"{folder}/job.sh").split()[-2:]
    return float(end) - float(start)


JOBS = [
    Job(
        "Change in six bands",
        "detectchange",
        lambda s: {"BEFORE": s.optical(), "AFTER": later(s), "OUTPUT": s.output()},
        Peer("OTB MultivariateAlterationDetector", otb_alteration),
        4,
    ),
    Job(
        "Transitions between class maps",
        "comparemaps",
        lambda s: {"BEFORE": class_map(s), "AFTER": class_map(s), "OUTPUT": s.output()},
    ),
    Job(
        "Eight clusters",
        "clusterimage",
        lambda s: {"INPUT": s.optical(), "CLASSES": 8, "OUTPUT": s.output()},
        Peer("GRASS i.cluster and i.maxlik", grass_clusters),
        1.5,
    ),
]
