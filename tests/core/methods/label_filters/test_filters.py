import numpy as np
import pytest

from noisewise.core.methods.label_filters.filters import filter_labels
from noisewise.core.methods.label_filters.options import LabelFilter

WEIGHTS = np.array([[int(digit) for digit in row] for row in ("10101", "01110", "11211", "01110", "10101")])
NODATA = 255


def plain_mode(window, weights):
    centre = window[len(window) // 2, len(window) // 2]
    votes = np.bincount(window[window != NODATA], weights[window != NODATA])
    return centre if votes[centre] == votes.max() else votes.argmax()


def plain_filter(window, method):
    centre = int(window[len(window) // 2, len(window) // 2])
    if centre == NODATA:
        return NODATA
    mode = plain_mode(window, WEIGHTS if method == LabelFilter.WEIGHTED_MAJORITY else np.ones(window.shape))
    if method != LabelFilter.EXTENDED_MEDIAN:
        return mode
    items = sorted(map(int, [*window[window != NODATA], centre, mode]))
    return min(items[(len(items) - 1) // 2], items[len(items) // 2], key=lambda item: abs(item - centre))


@pytest.mark.parametrize(
    ("method", "centre"),
    [(LabelFilter.EXTENDED_MEDIAN, 4), (LabelFilter.MAJORITY, 5), (LabelFilter.WEIGHTED_MAJORITY, 3)],
)
def test_the_papers_window(method, centre):
    window = np.array([[int(digit) for digit in row] for row in ("55544", "55544", "53133", "53322", "35222")])
    assert filter_labels(window, 6, method, [5]).tolist() == [[centre]]


@pytest.mark.parametrize(
    ("method", "side"), [(m, s) for m in list(LabelFilter)[:2] for s in (3, 5, 15, 17)] + [(LabelFilter(2), 5)]
)
def test_kernels_equal_the_plain_rule(method, side):
    generator = np.random.default_rng(side)
    labels = generator.integers(0, 5, (side + 14, side + 70)).astype(np.uint8)
    labels[generator.random(labels.shape) < 0.2] = NODATA
    labels[:side, :side] = 3
    windows = np.lib.stride_tricks.sliding_window_view(labels, (side, side))
    expected = [[plain_filter(window, method) for window in row] for row in windows]
    np.testing.assert_array_equal(filter_labels(labels, 5, method, [side]), expected)
