"""Results print in a few lines, with the figures that a user wants."""

import numpy as np

from noisewise.core import api
from noisewise.core.methods.edges.tune_workflow import TuningResult
from noisewise.core.methods.edges.tuning import Trial
from noisewise.core.methods.roc.roc import Roc
from support import landscape


def assert_prints(result, *parts):
    text = repr(result)
    assert len(text.splitlines()) <= 5 and all(part in " ".join(text.split()) for part in parts), text


def test_long_lists_are_cut_and_what_is_absent_is_left_out():
    assert repr(api.Features((b"",) * 3)) == "<Features name='features', count=3>"
    assert_prints(api.Features((b"",) * 5000, tuple(range(5000))), "classes=[0, 1, 2, 3, 4, 5, 6, 7, … 5,000 in all]")


def test_curves_print_their_auc():
    roc = Roc(3, 1, 4, *np.zeros((4, 1000)))
    assert repr(roc) == "<Roc auc=0.6667, targets=3, background=1>"
    trials = [Trial(method, None, None, roc) for method in api.EdgeMethod]
    assert_prints(TuningResult(trials, trials), f"[{trials[0].method.name}, 0.6667]")
    assert_prints(api.cfar_curves()[api.CfarRule(0)][0], "loss_db=")


def test_a_land_cover_job_prints_its_method_classes_and_accuracy(tmp_path):
    scene = landscape.scene(tmp_path)
    image, output, training = scene["INPUT"], scene["OUTPUT"], api.read_features(scene["TRAINING"], "class")
    result = api.classify(image, training, api.Products(output, json=str(tmp_path / "a.json")), api.TrainingOptions())
    classes = f"classes={result.model.legend.names}"
    assert_prints(result, "Johnson SB maximum likelihood", classes, "overall_accuracy=1,")
    assert_prints(api.assess_accuracy(output, training, progress=api.Progress()), classes, "kappa=1,", "hectares=[")
    assert_prints(api.sample_points(output, progress=api.Progress()), classes, "Point features")
    assert_prints(api.filter_classes(output, tmp_path / "filtered.tif"), classes)
    assert_prints(api.estimate_noise(image), "sigma=")
    assert_prints(api.stack_bands([image], tmp_path / "stack.tif"), "band_names=[")
