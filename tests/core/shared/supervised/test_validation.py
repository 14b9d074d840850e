import numpy as np
import pytest
from osgeo import ogr
from scipy import ndimage

from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Features, Source
from noisewise.core.data.labels.labels import open_labels
from noisewise.core.data.raster.opening import open_image
from noisewise.core.data.tiles.random import position_keys
from noisewise.core.methods.classify.options import Method, TrainingOptions
from noisewise.core.methods.classify.training import Trainer
from noisewise.core.shared.supervised.context import Context
from noisewise.core.shared.supervised.folds import make_folds
from noisewise.core.shared.supervised.options import MappingOptions
from noisewise.core.shared.supervised.samples import MOST_FOR_A_CLASS, SpectralFeatures, collect_samples
from noisewise.core.shared.supervised.validation import buffer_for, cross_validate
from support.files import box, write_raster


def test_no_fold_trains_on_a_held_out_block_or_beside_it(tmp_path):
    classes = np.repeat([[1] * 36 + [2] * 36], 72, axis=0).astype(np.uint8)
    values = np.random.default_rng(0).normal(10.0 * classes, 1, (2, 72, 72))
    image = open_image(Source(write_raster(tmp_path / "image.tif", values)), Progress())
    labels = open_labels(Source(write_raster(tmp_path / "labels.tif", classes)), image, Progress())
    samples, unseen = collect_samples(image, labels, SpectralFeatures(), Progress()), []

    def fit(part, progress):
        missing = np.ones((72, 72), bool)
        missing[tuple(part.positions.T)] = False
        unseen.append(missing)
        return Trainer(TrainingOptions(Method.GAUSSIAN), ["a", "b"])(part, progress)

    result = cross_validate(image, samples, fit, MappingOptions(), Progress(), buffer_for(Context(1).halo, 0))
    assert result.confusion.total == 72 * 72 and len(unseen) == 5
    for row, column in np.ndindex(6, 6):
        with_buffer = np.s_[max(12 * row - 2, 0) : 12 * row + 14, max(12 * column - 2, 0) : 12 * column + 14]
        assert any(missing[with_buffer].all() for missing in unseen)


def fields(touching):
    """Eight fields of two classes, each as four pieces: (row, column, height, width, class)."""
    side = 20 if touching else 14
    return [
        (40 * (n // 4) + r * side, 40 * (n % 4) + c * side, side, side, (n + n // 4) % 2 + 1)
        for n in range(8)
        for r, c in np.ndindex(2, 2)
    ]


@pytest.mark.parametrize("buffer", [2, 11, 24])
@pytest.mark.parametrize("touching", [False, True])
@pytest.mark.parametrize("form", ["polygons", "raster", "scattered pixels"])
def test_training_stays_beyond_the_buffer_and_every_class_is_tested(tmp_path, form, touching, buffer):
    image, classes = (
        open_image(Source(write_raster(tmp_path / "a.tif", np.ones((80, 160)))), Progress()),
        np.zeros((80, 160), "u1"),
    )
    for row, column, height, width, code in fields(touching):
        classes[row : row + height, column : column + width] = code
    if form == "polygons":
        shapes = [bytes(ogr.CreateGeometryFromWkt(box(*piece[:4])).ExportToWkb()) for piece in fields(touching)]
        source = Features(tuple(shapes), tuple(piece[4] for piece in fields(touching)))
    else:
        chosen = np.random.default_rng(0).random(classes.shape) < (1 if form == "raster" else 0.03)
        source = Source(write_raster(tmp_path / "b.tif", classes * chosen, 0))
    samples = collect_samples(image, open_labels(source, image, Progress()), SpectralFeatures(), Progress())
    plan = make_folds(samples, buffer, Progress())
    for fold in plan.folds:
        held = np.zeros(classes.shape, bool)
        held[tuple(samples.positions[fold.held].T)] = True
        assert ndimage.distance_transform_cdt(~held)[tuple(samples.positions[fold.training].T)].min() > buffer
        if not touching and form != "scattered pixels":
            areas = ndimage.label(classes)[0]
            assert not set(areas[held]) & set(areas[tuple(samples.positions[fold.training].T)])
    times_held = np.sum([fold.held for fold in plan.folds], axis=0)
    assert times_held.max() == 1 and times_held.mean() > 0.7
    # Fields of a class that meet at their corners are one area.
    assert plan.dependent == (("1", "2") if touching and form != "scattered pixels" else ())


@pytest.mark.parametrize("valid_rows", [400, 130], ids=["whole", "mostly nodata"])
def test_a_full_label_raster_gives_the_pixels_with_the_lowest_keys(tmp_path, valid_rows):
    values = np.arange(400 * 400, dtype=np.float32).reshape(400, 400)
    values[valid_rows:] = np.nan
    codes = np.ones((400, 400), np.uint8)
    codes[:, :3] = 2
    image = open_image(Source(write_raster(tmp_path / "a.tif", values)), Progress())
    labels = open_labels(Source(write_raster(tmp_path / "b.tif", codes)), image, Progress())
    samples = collect_samples(image, labels, SpectralFeatures(), Progress())
    rows, columns = np.nonzero((codes == 1) & np.isfinite(values))
    lowest = np.argsort(position_keys(rows, columns))[:MOST_FOR_A_CLASS]
    np.testing.assert_array_equal(samples.values[samples.classes == 0, 0], values[rows[lowest], columns[lowest]])
    assert samples.totals.tolist() == [397 * valid_rows, 3 * valid_rows]
