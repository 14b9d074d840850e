"""Adding the learners' votes, turning them into scores, and finding the nearest prototype."""

from __future__ import annotations

import numpy as np

from ....base.compiled.dense_kernels import layer, take
from ....base.compiled.fastmath import exponentiate, log32, max32, min32
from ....base.compiled.jit import kernel
from ....base.compiled.lanes import LANES, aligned_rows, broadcast, load, load_some, store, store_some

f32 = np.float32


@kernel
def add_network_votes(
    planes: np.ndarray, features: np.ndarray, hidden: np.ndarray, last: np.ndarray, weight: float, votes: np.ndarray
) -> None:
    """votes += weight · softmax of the network, whose inputs are the planes listed in `features`.

    The layers are from `pack_layer`. With no rows in `hidden`, the network is linear.
    """
    inputs, middle = aligned_rows(len(features), LANES), aligned_rows(len(hidden), LANES)
    logits = aligned_rows(len(last), LANES)
    for x in range(0, votes.shape[1], LANES):
        for i in range(len(features)):
            store(inputs, (i, 0), load_some(planes, (features[i], x)))
        layer(inputs, hidden, f32(0), middle)
        layer(middle if len(hidden) else inputs, last, f32(-np.inf), logits)
        top = broadcast(-np.inf)
        for k in range(len(votes)):
            top = max32(load(logits, (k, 0)), top)
        share = weight / exponentiate(logits, len(votes), top, f32(-14))
        for k in range(len(votes)):
            store_some(votes, (k, x), load_some(votes, (k, x)) + load(logits, (k, 0)) * share)


@kernel
def votes_to_scores(
    own: np.ndarray,
    pooled: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    offsets: np.ndarray,
    top: int,
    out: np.ndarray,
) -> None:
    """ln(pooled + floor) + a · ln(own + own floor) + bonus · own⁴ + the class's offset.

    `terms` is (a, floor, own floor, bonus). The votes are (classes, pixels), and the rows that
    begin at `starts` in them go to (classes, rows, columns) `out`, from row `top` on.
    """
    a, floor, own_floor, bonus = terms[0], terms[1], terms[2], terms[3]
    for k in range(len(out)):
        for row in range(len(starts)):
            for x in range(0, out.shape[2], LANES):
                score = log32(load_some(pooled, (k, starts[row] + x)) + floor)
                if a or bonus:
                    vote = load_some(own, (k, starts[row] + x))
                    square = vote * vote
                    score = bonus * square * square + a * log32(vote + own_floor) + score
                store_some(out, (k, top + row, x), score + offsets[k])


@kernel
def nearest_squared_distances(planes: np.ndarray, prototypes: np.ndarray, count: int) -> np.ndarray:
    """From each pixel of (channels, pixels) to the nearest of `count` prototypes p, packed as the layer |p|² − 2p·x."""
    inputs, parts = aligned_rows(len(planes), LANES), aligned_rows(len(prototypes), LANES)
    out = np.empty(planes.shape[1], f32)
    for x in range(0, len(out), LANES):
        take(planes, x, len(planes), inputs)
        layer(inputs, prototypes, f32(-np.inf), parts)
        least = broadcast(np.inf)
        for k in range(count):
            least = min32(least, load(parts, (k, 0)))
        for i in range(len(planes)):
            least += load(inputs, (i, 0)) * load(inputs, (i, 0))
        store_some(out, x, max32(least, 0))
    return out
