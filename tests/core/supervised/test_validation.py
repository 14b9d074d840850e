import numpy as np

from noisewise.core.classify.options import Method, TrainingOptions
from noisewise.core.classify.training import Trainer
from noisewise.core.progress import Progress
from noisewise.core.raster.image import open_image
from noisewise.core.raster.labels import open_labels
from noisewise.core.raster.sources import Source
from noisewise.core.supervised.options import MappingOptions
from noisewise.core.supervised.samples import Spectra, collect_samples
from noisewise.core.supervised.validation import cross_validate
from support.files import write_raster


def test_no_fold_trains_on_a_held_out_block_or_beside_it(tmp_path):
    classes = np.repeat([[1] * 36 + [2] * 36], 72, axis=0).astype(np.uint8)
    values = np.random.default_rng(0).normal(10.0 * classes, 1, (2, 72, 72))
    image = open_image(Source(write_raster(tmp_path / "image.tif", values)), Progress())
    labels = open_labels(Source(write_raster(tmp_path / "labels.tif", classes)), image, Progress())
    samples, unseen = collect_samples(image, labels, Spectra(), Progress()), []

    def fit(part, progress):
        missing = np.ones((72, 72), bool)
        missing[tuple(part.positions.T)] = False
        unseen.append(missing)
        return Trainer(TrainingOptions(Method.GAUSSIAN), ["a", "b"])(part, progress)

    result = cross_validate(image, samples, fit, MappingOptions(), Progress())
    assert result.confusion.total == 72 * 72 and len(unseen) == 5
    for row, column in np.ndindex(6, 6):
        with_buffer = np.s_[max(12 * row - 2, 0) : 12 * row + 14, max(12 * column - 2, 0) : 12 * column + 14]
        assert any(missing[with_buffer].all() for missing in unseen)
