"""The Automatic classifier beside a plain forest and our other methods: accuracy, calibration and adaptation."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier

from support.files import DATA, read_raster, write_raster
from support.suite import suite_cases
from support.toolbox import run
from support.wide_suite import held_aside_trials, landcover_trials, tuning_trials

from .quality_classify import DRAWS, print_table

METHODS = {"Johnson SB": 0, "Forest": 2}
MOST_FOR_THE_FOREST = 20_000  # training pixels


def truth_on(class_map, labels):
    """The map's own codes at the test pixels, and 0 elsewhere."""
    if not labels.endswith(".gpkg"):
        return read_raster(labels)
    source = gdal.Open(class_map)
    canvas = gdal.GetDriverByName("MEM").Create("", source.RasterXSize, source.RasterYSize)
    canvas.SetGeoTransform(source.GetGeoTransform())
    canvas.SetProjection(source.GetProjection())
    for code, name in enumerate(source.GetRasterBand(1).GetCategoryNames()):
        if name:
            gdal.Rasterize(canvas, labels, burnValues=[code], where=f"class = '{name}'")
    return canvas.ReadAsArray()


@dataclass(frozen=True)
class Outcome:
    """At each test pixel: the mapped class, the true one and the confidence."""

    mapped: np.ndarray
    truth: np.ndarray
    confidence: np.ndarray | None = None
    estimate: tuple | None = None  # the cross-validated accuracy, and the ends of its interval

    @property
    def right(self):
        return self.mapped == self.truth

    @property
    def accuracy(self):
        return self.right.mean()

    @property
    def f1(self):
        pairs = ((self.mapped == code, self.truth == code) for code in np.unique(self.truth))
        return np.mean([2 * (found & real).sum() / (found.sum() + real.sum()) for found, real in pairs])


def tested(image, training, test, method, folder, cross_validated=False):
    """A test pixel that the image has in any band counts, mapped or not."""
    labels = (
        {"TRAINING": training, "CLASS_FIELD": "class"} if training.endswith("gpkg") else {"TRAINING_RASTER": training}
    )
    outputs = {"OUTPUT": folder / "map.tif", "OUTPUT_CONFIDENCE": folder / "confidence.tif"}
    outputs |= {"OUTPUT_JSON": folder / "report.json"} if cross_validated else {}
    made = run("classify", INPUT=image, **labels, METHOD=method, **outputs)
    truth, confidence = truth_on(made["OUTPUT"], test), np.nan_to_num(read_raster(made["OUTPUT_CONFIDENCE"]))
    chosen = (truth > 0) & ~np.isnan(with_nan(image)).all(axis=0)
    figures = tuple(made.get(name) for name in ("OVERALL_ACCURACY", "ACCURACY_LOW", "ACCURACY_HIGH"))
    estimate = figures if cross_validated and None not in figures else None
    return Outcome(read_raster(made["OUTPUT"])[chosen], truth[chosen], confidence[chosen], estimate)


def with_nan(image):
    source = gdal.Open(image)
    values = source.ReadAsArray().astype(np.float32).reshape(source.RasterCount, source.RasterYSize, -1)
    return np.where(values == source.GetRasterBand(1).GetNoDataValue(), np.nan, values)


def plain_forest(trial, class_map):
    """The standing peer: scikit-learn's forest on the bands, alone and with a 5 × 5 majority filter.

    It allows no gaps, so they are first interpolated along the bands. `class_map` gives the classes' codes.
    """
    values, training, truth = (
        with_nan(trial.image),
        *(truth_on(class_map, each) for each in (trial.training, trial.test)),
    )
    valid = ~np.isnan(values).all(axis=0)
    pixels, steps = values[:, valid].T, np.arange(len(values))
    for row in np.flatnonzero(np.isnan(pixels).any(axis=1)):
        known = ~np.isnan(pixels[row])
        pixels[row] = np.interp(steps, steps[known], pixels[row, known])
    labelled = np.random.default_rng(0).permutation(np.flatnonzero(training[valid]))[:MOST_FOR_THE_FOREST]
    forest = RandomForestClassifier(random_state=0, n_jobs=2).fit(pixels[labelled], training[valid][labelled])
    mapped = np.zeros_like(truth)
    mapped[valid] = forest.predict(pixels)
    votes = [
        ndimage.uniform_filter((mapped == code) * 25.0, 5).round() + (mapped == code) / 2 for code in forest.classes_
    ]
    chosen = valid & (truth > 0)
    return [Outcome(each[chosen], truth[chosen]) for each in (mapped, forest.classes_[np.argmax(votes, axis=0)])]


def print_calibration(name, results):
    """The mean gap between confidence and accuracy in ten bins, with every case weighted alike."""
    right, confidence = (
        np.concatenate(parts) for parts in zip(*((r.right, r.confidence) for r in results), strict=True)
    )
    weights = np.concatenate([np.full(len(own.truth), 1 / len(own.truth)) for own in results])
    gaps = np.bincount(np.minimum(10 * confidence, 9).astype(int), weights * (confidence - right))
    near = np.abs(confidence - 0.8) < 0.05
    print(
        f"{name}: calibration error {np.abs(gaps).sum() / weights.sum():.3f}; "
        f"right near a confidence of 0.8: {np.average(right[near], weights=weights[near]):.0%}"
    )


def print_trials(title, trials, folder, methods=METHODS, with_f1=False):
    """Returns Automatic's outcomes."""
    columns = [*methods, "Plain forest", "With a majority", "Automatic"]
    print(f"\n| {title} | Case | " + " | ".join(columns) + " | Its interval |\n|---|---|" + "--:|" * (len(columns) + 1))

    def cells(scores):
        return " | ".join(f"{accuracy:.3f}" + f"; {f1:.2f}" * with_f1 for accuracy, f1 in scores)

    kinds, rows, results = [], [], []
    for trial in trials:
        files = trial.image, trial.training, trial.test
        others = [tested(*files, method, folder) for method in methods.values()]
        results.append(own := tested(*files, 4, folder, cross_validated=True))
        kinds.append(trial.kind)
        rows.append(
            [(each.accuracy, each.f1) for each in (*others, *plain_forest(trial, str(folder / "map.tif")), own)]
        )
        interval = "{:.2f} ({:.2f} to {:.2f})".format(*own.estimate) if own.estimate else "none"
        print(f"| {trial.kind} | {trial.name} | {cells(rows[-1])} | {interval} |", flush=True)
    table = np.array(rows)
    for kind in dict.fromkeys(kinds):
        own = table[np.array(kinds) == kind]
        print(f"| **{kind}** | mean of {len(own)} | {cells(own.mean(axis=0))} | |")
    print(f"| **All** | mean of {len(table)} | {cells(table.mean(axis=0))} | |\n")
    gaps = table[:, -1, 0] - table[:, -3:-1, 0].max(axis=1)
    behind = f"{(gaps < -0.03).sum()} of {len(gaps)}, at worst {gaps.min():.3f}"
    print(f"Over 3 points behind the better plain forest: {behind}.")
    print_calibration(title, results)
    return results


def print_coverage(results):
    truth, estimate, low, high = np.array([(own.accuracy, *own.estimate) for own in results if own.estimate]).T
    print(
        f"\nThe true accuracy lies in the reported interval in {((low <= truth) & (truth <= high)).sum()} of "
        f"{len(results)} cases. Median width {np.median(high - low):.2f}; the cross-validated figure is off by "
        f"{np.mean(estimate - truth):+.3f} on average, and by over 10 points in {(abs(estimate - truth) > 0.1).sum()}."
    )


def adapted_accuracy(case, folder):
    model = folder / f"{case.scene}.json"
    if not model.exists():
        given = {"INPUT": case.clean_image, "TRAINING": case.training, "CLASS_FIELD": "class"}
        run("trainclassifier", **given, METHOD=4, OUTPUT_MODEL=model)
    made = run("applyclassifier", INPUT=case.image, MODEL=model, OUTPUT=folder / "map.tif")["OUTPUT"]
    return run("assessaccuracy", INPUT=made, REFERENCE=case.test, CLASS_FIELD="class")["OVERALL_ACCURACY"]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        draws = [list(suite_cases(folder, seed)) for seed in range(DRAWS)]
        results = [[tested(case.image, case.training, case.test, 4, folder) for case in draw] for draw in draws]
        print_table(["Automatic"], draws[0], np.array([[[own.accuracy] for own in draw] for draw in results]))
        print_calibration("The suite", [result for draw in results for result in draw])
        noisy = [[case for case in draw if case.sigma] for draw in draws]
        print_table(["Adapted"], noisy[0], np.array([[[adapted_accuracy(c, folder)] for c in draw] for draw in noisy]))

        roads, truth = str(DATA / "simulated/roads.tif"), read_raster(DATA / "simulated/roads_truth.tif")
        sample = np.where(np.random.default_rng(0).random(truth.shape) < 0.03, truth, 0).astype(np.uint8)
        labels = (write_raster(folder / f"{n}.tif", codes, 0, None, None) for n, codes in enumerate((sample, truth)))
        right = tested(roads, *labels, 4, folder).right.reshape(truth.shape)
        print(f"Roads: overall {right.mean():.4f}, road pixels kept {right[truth == 5].mean():.4f}")
        results = print_trials("Land cover", landcover_trials(), folder, {}, with_f1=True)
        for title, trials in (("Used for tuning", tuning_trials), ("Held out", held_aside_trials)):
            (folder / title).mkdir()
            results += print_trials(title, trials(folder / title), folder)
        print_coverage(results)
