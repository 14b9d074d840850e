"""Adding the learners' votes, and turning them into scores."""

from __future__ import annotations

import numpy as np

from ....base.compiled.dense_kernels import layer, take
from ....base.compiled.fastmath import exponentiate, log32, max32
from ....base.compiled.jit import kernel
from ....base.compiled.lanes import LANES, aligned_rows, load, load_some, spread, store_some

f32 = np.float32


@kernel
def add_network_votes(
    planes: np.ndarray, hidden: np.ndarray, last: np.ndarray, weight: float, votes: np.ndarray
) -> None:
    """votes += weight · softmax of the network.

    The layers are from `pack_layer`. With no rows in `hidden`, the network is linear.
    """
    inputs, middle = aligned_rows(len(planes), LANES), aligned_rows(len(hidden), LANES)
    logits = aligned_rows(len(last), LANES)
    for x in range(0, votes.shape[1], LANES):
        take(planes, x, len(planes), inputs)
        layer(inputs, hidden, f32(0), middle)
        layer(middle if len(hidden) else inputs, last, f32(-np.inf), logits)
        top = spread(-np.inf)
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
    shares: np.ndarray,
    offsets: np.ndarray,
    top: int,
    out: np.ndarray,
) -> None:
    """a · ln(own + own floor) + b · ln(pooled + floor) + bonus · own⁴ + the class's offset.

    `shares` is (a, b, floor, own floor, bonus). The votes are (classes, pixels), and the rows that
    begin at `starts` in them go to (classes, rows, columns) `out`, from row `top` on.
    """
    a, b, floor, own_floor, bonus = shares[0], shares[1], shares[2], shares[3], shares[4]
    for k in range(len(out)):
        for row in range(len(starts)):
            for x in range(0, out.shape[2], LANES):
                first, second = load_some(own, (k, starts[row] + x)), load_some(pooled, (k, starts[row] + x))
                square = first * first
                score = bonus * square * square + a * log32(first + own_floor) + b * log32(second + floor)
                store_some(out, (k, top + row, x), score + offsets[k])
