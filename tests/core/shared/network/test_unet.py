"""The network's kernels against a forward pass in plain NumPy, and its file."""

import json

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from noisewise.core.base.errors import NoisewiseError
from noisewise.core.data.geo.window import Window
from noisewise.core.methods.ships.search import ship_network
from noisewise.core.methods.thermal.search import WEIGHTS, thermal_network
from noisewise.core.shared.network.response import Response
from noisewise.core.shared.network.unet import Convolution, UNet

SHIPPED = pytest.mark.parametrize("load", [ship_network, thermal_network])


def forward(network, planes, valid):
    def convolve(layer, features, mask):
        side = layer.weights.shape[-1]
        patches = sliding_window_view(np.pad(features, [(0, 0), *[(side // 2,) * 2] * 2]), (side, side), (1, 2))
        return (
            np.einsum("oikl,iyxkl->oyx", layer.weights, patches, optimize=True) + layer.biases[:, None, None]
        ) * mask

    def pool(features):
        return features.reshape(len(features), features.shape[1] // 2, 2, -1, 2).max(axis=(2, 4))

    features = np.array([plane[row::2, column::2] for plane in planes for row in (0, 1) for column in (0, 1)], float)
    masks, levels = [pool(valid[None])], []
    for layers in network.encoder:
        for layer in layers:
            features = np.maximum(convolve(layer, features, masks[-1]), 0)
        levels.append(features)
        features, masks = pool(features), [*masks, pool(masks[-1])]
    features = levels[-1]
    for level in reversed(range(len(network.decoder))):
        coarse = convolve(network.laterals[level], features, masks[level + 1]).repeat(2, 1).repeat(2, 2)
        features = np.maximum(convolve(network.decoder[level], levels[level] + coarse, masks[level]), 0)
    return np.where(masks[0], convolve(network.head, features, 1), -np.inf)


def inputs(network, shape):
    generator, planes = np.random.default_rng(0), network.encoder[0][0].weights.shape[1] // 4
    valid = generator.random(shape) > 0.02
    valid[20:61, 31:58] = False
    return generator.standard_normal((planes, *shape), np.float32) * valid, valid


def uneven_network():
    """Its widths are no whole number of the kernel's groups."""
    generator = np.random.default_rng(1)

    def layer(outputs, inputs, side=3):
        return Convolution(generator.normal(0, 0.2, (outputs, inputs, side, side)), generator.normal(0, 1, outputs))

    return UNet(((layer(5, 12),), (layer(7, 5), layer(6, 7))), (layer(5, 6, 1),), (layer(5, 5),), layer(3, 5, 1))


@pytest.mark.parametrize("load", [ship_network, thermal_network, uneven_network])
def test_the_kernels_give_what_numpy_does(load):
    planes, valid = inputs(load(), (96, 160))
    expected = forward(load(), planes, valid)
    assert np.ptp(expected[np.isfinite(expected)]) > 1
    np.testing.assert_allclose(load()(planes, valid, Window(0, 0, 96, 160)).values, expected, rtol=1e-4, atol=1e-3)


@SHIPPED
def test_a_tile_with_its_halo_gives_exactly_what_the_whole_image_does(load):
    network, whole = load(), Window(0, 0, 301, 333)
    planes, valid = inputs(network, whole.shape)
    expected = network(planes, valid, whole)
    for tile in (Window(131, 147, 41, 23), Window(0, 290, 64, 43), Window(150, 128, 1, 1)):
        padded = tile.grown(network.halo).clipped(whole)
        response = network(planes[(..., *padded.slices)], valid[padded.slices], padded)
        np.testing.assert_array_equal(response.of_pixels(1, tile), expected.of_pixels(1, tile))


@SHIPPED
def test_nodata_is_the_same_as_the_border(load):
    (planes, valid), window = inputs(load(), (70, 90)), Window(0, 0, 70, 90)
    valid_island = np.pad(valid, ((0, 200), (0, 0)))
    valid_island[-1, -1] = True  # beyond the network's reach, but it makes it compute the gap
    padded = load()(np.pad(planes, ((0, 0), (0, 200), (0, 0))), valid_island, Window(0, 0, 270, 90))
    np.testing.assert_array_equal(padded.of_pixels(1, window), load()(planes, valid, window).of_pixels(1, window))


def test_a_plateau_has_one_peak_and_it_belongs_to_one_tile():
    values = np.zeros((1, 8, 8), np.float32)
    values[0, 2:4, 3:5], values[0, 6, 0], values[0, 7, 7] = 3, 2, 0.5
    response = Response(values, Window(0, 0, 8, 8))
    found = [response.peaks(0, 1, tile, 1)[0].tolist() for tile in Window(0, 0, 16, 16).split(5, 7)]
    assert sorted(peak for peaks in found for peak in peaks) == [[1, 13], [7, 5]]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda model: model.update(task="ships"), "task"),
        (lambda model: model.update(version=2), "newer"),
        (lambda model: model["decoder"].pop(), "decoder"),
        (lambda model: model["encoder"][1]["layers"][0]["weights"][0].pop(), "weights"),
        (lambda model: model["head"]["biases"].append(0), "biases"),
        (lambda model: model["head"]["biases"].__setitem__(0, float("nan")), "biases|damaged"),
        (lambda model: model["calibrations"][0].update(gain=0), "gain"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    model = json.loads(WEIGHTS.read_text())
    damage(model)
    (tmp_path / "network.json").write_text(json.dumps(model))
    with pytest.raises(NoisewiseError, match=message):
        UNet.read(tmp_path / "network.json", "thermal", 3, 5)


def test_a_file_that_was_checked_out_with_other_line_ends_is_the_same_network(tmp_path):
    path = tmp_path / "network.json"
    path.write_bytes(WEIGHTS.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    UNet.read(path, "thermal", 3, 5).write(str(path), "thermal")
    assert json.loads(path.read_text())["encoder"] == json.loads(WEIGHTS.read_text())["encoder"]
