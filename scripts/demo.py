"""Run the jobs on simulated scenes through qgis_process, and write one page that links their results."""

import argparse
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from osgeo import gdal, ogr
from scipy import ndimage

from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Source
from noisewise.core.data.engine.sampling import thumbnail
from noisewise.core.data.geo.geometry import coordinate_runs, editable
from noisewise.core.data.labels.classmap import open_class_map
from noisewise.core.data.raster.opening import open_image
from noisewise.core.data.report.html import html_document
from noisewise.core.data.report.plots import PAGE_INCHES, coloured, new_figure, stretched

SCRIPTS = Path(__file__).resolve().parent
MARK = "#ff2d55"


@dataclass(frozen=True)
class Job:
    page: str  # of the manual, and the name of its folder
    title: str
    commands: tuple[str, ...]
    result: str  # a class map or mask
    features: str = ""
    image: str = "image.tif"


TRAINED = "INPUT=image.tif TRAINING=training.gpkg CLASS_FIELD=class OUTPUT=map.tif OUTPUT_REPORT=report.html"
DETECTED = "INPUT=image.tif OUTPUT=mask.tif OUTPUT_OBJECTS=objects.gpkg OUTPUT_REPORT=report.html"
SIMULATE = "simulatescene OUTPUT=image.tif OUTPUT_TRUTH=truth.tif"
LATER_DATE = "later"  # stands for `draw_later_date` among the commands
JOBS = (
    Job(
        "classify",
        "Land cover",
        (
            f"{SIMULATE} SCENE=0 SIZE=400 OUTPUT_TRAINING=training.gpkg",
            f"classify {TRAINED} METHOD=4",
            "assessaccuracy INPUT=map.tif REFERENCE_RASTER=truth.tif OUTPUT_REPORT=accuracy.html",
        ),
        "map.tif",
    ),
    Job(
        "polygons",
        "Polygons to deliver",
        (
            f"{SIMULATE} SCENE=0 SIZE=160 OUTPUT_TRAINING=training.gpkg",
            f"classify {TRAINED} METHOD=4 CONTEXT=0",
            "classpolygons INPUT=map.tif MIN_AREA=0.5 OUTPUT=polygons.gpkg OUTPUT_REPORT=polygons.pdf",
        ),
        "map.tif",
        "polygons.gpkg",
    ),
    Job(
        "clusters",
        "Clusters, with no training",
        (f"{SIMULATE} SCENE=0 SIZE=400", "clusterimage INPUT=image.tif OUTPUT=map.tif OUTPUT_REPORT=report.html"),
        "map.tif",
    ),
    Job(
        "change",
        "Change since the earlier date",
        (
            f"{SIMULATE} SCENE=0 SIZE=400",
            LATER_DATE,
            "detectchange BEFORE=image.tif AFTER=later.tif OUTPUT=map.tif OUTPUT_REPORT=report.html",
        ),
        "map.tif",
        image="later.tif",
    ),
    Job(
        "radar",
        "Radar edges",
        (
            f"{SIMULATE} SCENE=1 SIZE=400",
            "detectedges INPUT=image.tif OUTPUT=edges.tif OUTPUT_SCORE=score.tif",
            "despeckle INPUT=image.tif METHOD=4 OUTPUT=smooth.tif",
            "segmentregions INPUT=image.tif OUTPUT=fields.gpkg",
            "evaluatedetector INPUT=score.tif REFERENCE_RASTER=truth.tif OUTPUT_REPORT=report.html",
        ),
        "edges.tif",
    ),
    Job(
        "ships",
        "Ships and land",
        (
            f"{SIMULATE} SCENE=5 SIZE=400",
            "detectships INPUT=image.tif OUTPUT=ships.gpkg OUTPUT_LAND=land.tif OUTPUT_REPORT=report.html",
        ),
        "land.tif",
        "ships.gpkg",
    ),
    Job(
        "thermal",
        "Small thermal objects",
        (
            f"{SIMULATE} SCENE=6 SIZE=400",
            "detectthermal INPUT=image.tif OUTPUT=objects.gpkg OUTPUT_MASK=mask.tif OUTPUT_REPORT=report.html",
        ),
        "mask.tif",
        "objects.gpkg",
    ),
    Job(
        "targets",
        "Targets at sea",
        (f"{SIMULATE} SCENE=2 SIZE=400", f"detecttargets {DETECTED}"),
        "mask.tif",
        "objects.gpkg",
    ),
    Job(
        "anomalies",
        "Faint signals",
        (f"{SIMULATE} SCENE=3 SIZE=300", f"detectanomalies {DETECTED} METHOD=4"),
        "mask.tif",
        "objects.gpkg",
    ),
    Job(
        "texture",
        "Texture and its boundary",
        (
            f"{SIMULATE} SCENE=4 SIZE=300 SEED=2 OUTPUT_TRAINING=training.gpkg",
            f"segmenttexture {TRAINED}",
            "fitboundaries INPUT=map.tif SHAPE=1 OUTPUT=boundaries.gpkg",
        ),
        "map.tif",
        "boundaries.gpkg",
    ),
)


def run(command: str, folder: Path) -> None:
    algorithm, *settings = command.split()
    print(f"  qgis_process run noisewise:{algorithm} -- {' '.join(settings)}", flush=True)
    arguments = [str(SCRIPTS / "qgis_process"), "run", f"noisewise:{algorithm}", "--", *settings]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)


def draw_later_date(folder: Path) -> None:
    """The same ground with fresh noise, another gain and haze, in which a few fields have another cover."""
    later = gdal.Translate(str(folder / "later.tif"), str(folder / "image.tif"), outputType=gdal.GDT_Float32)
    values, covers = later.ReadAsArray(), gdal.Open(str(folder / "truth.tif")).ReadAsArray()
    means = np.array([values[:, covers == cover].mean(axis=1) for cover in np.unique(covers)])
    own = np.searchsorted(np.unique(covers), covers)
    fields = ndimage.label(own == 0)[0]
    noise = np.random.default_rng(0).normal(0, (values - means[own].transpose(2, 0, 1)).std(), values.shape)
    later.WriteArray(0.8 * (means[np.where(fields % 3 == 1, 2, own)].transpose(2, 0, 1) + noise) + 20)


def image_picture(path: Path) -> np.ndarray:
    values, valid = thumbnail(open_image(Source(str(path)), Progress()), Progress())
    return stretched(values[[4, 3, 2]] if len(values) > 4 else values[:3], valid)


def class_picture(path: Path) -> np.ndarray:
    class_map = open_class_map(Source(str(path)), Progress())
    codes, valid = thumbnail(class_map.image, Progress())
    return coloured(codes[0], valid, class_map.colours or {0: "#f2f4f5", 1: "#17465c"})


def feature_paths(path: Path, raster: Path) -> Iterator[np.ndarray]:
    store, grid = ogr.Open(str(path)), open_image(Source(str(raster)), Progress()).grid
    for feature in store.GetLayer():
        yield from map(grid.to_pixels, coordinate_runs(editable(feature.GetGeometryRef())))


def picture_figure(pictures: Sequence[np.ndarray], titles: Sequence[str]) -> Figure:
    """RGBA pictures of one size, side by side."""
    count, (height, width) = len(pictures), pictures[0].shape[:2]
    figure, axes = new_figure(count, count, panel_height=PAGE_INCHES / count * height / width + 0.35)
    for axis, picture, title in zip(axes, pictures, titles, strict=True):
        axis.imshow(picture, interpolation="nearest")
        axis.set_title(title, fontsize=9)
        axis.set_axis_off()
    return figure


def draw(job: Job, folder: Path, target: Path) -> None:
    image, is_mask = image_picture(folder / job.image), job.result == "mask.tif"
    figure = picture_figure(
        [image, image if is_mask else class_picture(folder / job.result)], ["Simulated image", job.title]
    )
    for path in feature_paths(folder / job.features, folder / "image.tif") if job.features else ():
        points = path.mean(axis=0)[None] - 0.5 if is_mask else path - 0.5
        figure.axes[1].plot(
            *points.T, "o" if is_mask else "-", color=MARK, fillstyle="none", markersize=11, linewidth=1.6
        )
    figure.savefig(target, dpi=100, metadata={"Software": None})


def draw_other_pages(folder: Path, pictures: Path) -> None:
    """The manual's two pages that have no job of their own."""
    run("addnoise INPUT=image.tif SIGMA=25 OUTPUT=noisy.tif", folder)
    mapped, truth = class_picture(folder / "map.tif"), class_picture(folder / "truth.tif")
    wrong = coloured((mapped != truth).any(axis=2), np.ones(mapped.shape[:2], bool), {0: "#f2f4f5", 1: MARK})
    images = [image_picture(folder / name) for name in ("image.tif", "noisy.tif")]
    for page, pair, titles in (
        ("accuracy", [mapped, wrong], ["Class map", "Wrong pixels"]),
        ("noise", images, ["Simulated image", "With noise of σ = 25 added"]),
    ):
        picture_figure(pair, titles).savefig(pictures / f"{page}.png", dpi=100, metadata={"Software": None})


def section(job: Job, folder: Path) -> str:
    files = sorted(path.name for pattern in ("*.html", "*.pdf", "*.tif", "*.gpkg") for path in folder.glob(pattern))
    links = " · ".join(
        f'<a href="{job.page}/{name}">{name}</a>' for name in sorted(files, key=lambda n: ".html" not in n)
    )
    return f'<h2>{escape(job.title)}</h2><img src="{job.page}/picture.png" alt="{escape(job.title)}"><p>{links}</p>'


def main() -> None:
    parser = argparse.ArgumentParser("scripts/demo", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SCRIPTS.parent / "demo-output", help="for the results")
    parser.add_argument("--pictures", type=Path, help="also draw the manual's pictures into this folder")
    arguments = parser.parse_args()
    if arguments.pictures:
        arguments.pictures.mkdir(parents=True, exist_ok=True)
    root, sections = arguments.folder.absolute(), []
    print("The first run compiles each algorithm, which takes a few minutes in all.")
    for job in JOBS:
        print(job.title)
        (folder := root / job.page).mkdir(parents=True, exist_ok=True)
        for command in job.commands:
            draw_later_date(folder) if command == LATER_DATE else run(command, folder)
        draw(job, folder, folder / "picture.png")
        sections.append(section(job, folder))
        if arguments.pictures:
            draw(job, folder, arguments.pictures / f"{job.page}.png")
    if arguments.pictures:
        draw_other_pages(root / "classify", arguments.pictures)
    heading = "<header><h1>Noisewise demo</h1><p>Each job on simulated scenes. Open the rasters in QGIS.</p></header>"
    (root / "index.html").write_text(html_document("Noisewise demo", heading + "".join(sections)), encoding="utf-8")
    print(f"\nClass map: {root / 'classify/map.tif'}\nIts report: {root / 'classify/report.html'}")
    print(f"All jobs: {root / 'index.html'}")


if __name__ == "__main__":
    main()
