import warnings

import numpy as np
import pytest

from support.files import read_raster, write_raster
from support.toolbox import run


def by_numpy(image, statistic, guard, window, offset_x, offset_y):
    reach = window + max(abs(offset_x), abs(offset_y))
    padded, (height, width) = np.pad(image.astype(float), reach, constant_values=np.nan), image.shape
    steps = np.arange(window) - window // 2
    ring = [
        padded[reach + y : reach + y + height, reach + x : reach + x + width]
        for y in steps - offset_y
        for x in steps - offset_x
        if max(abs(y), abs(x)) > guard // 2
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # empty rings
        return image - statistic(ring, axis=0)


def filtered(tmp_path, image, **options):
    source = write_raster(tmp_path / "in.tif", image)
    return read_raster(run("removebackground", INPUT=source, OUTPUT=tmp_path / "out.tif", **options)["OUTPUT"])


@pytest.mark.parametrize(("method", "statistic"), list(enumerate([np.nanmean, np.nanmedian, np.nanmax])))
@pytest.mark.parametrize("sides", [(1, 3, 0, 0), (5, 13, 0, 0), (3, 7, 2, -3), (1, 5, 0, 9)])
def test_each_filter_is_the_pixel_less_its_rings_statistic(tmp_path, monkeypatch, method, statistic, sides):
    monkeypatch.setenv("NOISEWISE_TILE", "41")
    generator = np.random.default_rng(0)
    image = np.round(generator.normal(0, 5, (75, 90)), 1).astype(np.float32)
    image[generator.random(image.shape) < 0.05] = image[20:35, 30:50] = np.nan
    options = dict(zip(("GUARD", "WINDOW", "OFFSET_X", "OFFSET_Y"), sides, strict=True))
    expected = by_numpy(image, statistic, *sides)
    np.testing.assert_allclose(filtered(tmp_path, image, METHOD=method, **options), expected, atol=1e-5)


def test_the_median_drops_contours_and_the_maximum_turns_a_point_into_a_dark_square(tmp_path):
    image = np.zeros((40, 40), np.float32)
    image[10, 10] = image[25:] = 1
    mean, median, maximum = (filtered(tmp_path, image, METHOD=method, GUARD=1, WINDOW=5) for method in range(3))
    assert mean[25].min() > 0.3
    assert np.argwhere(median).tolist() == [[10, 10]]
    assert (maximum[8:13, 8:13] == -1).sum() == 24
