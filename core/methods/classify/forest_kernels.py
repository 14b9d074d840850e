"""Applying a forest to runs of pixels, many to an instruction.

Walking a tree pixel by pixel is a chain of dependent loads. Instead every split is applied to the whole run.
Leaves are numbered left to right, and a pixel's state is the first leaf of the subtree that it has reached. A
split, taken parents first, moves the pixels in its subtree that go right on to the first leaf of its right side.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ...base.compiled.fastmath import log32
from ...base.compiled.jit import kernel
from ...base.compiled.lanes import LANES, repeat

f32 = np.float32
RUN = max(4 * LANES, 128)
FULL_VOTE = 127  # one tree's; 500 of them fit the 16 bits that a class has in a packed word


@kernel
def quantise(planes: np.ndarray, centres: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
    """Map (features, pixels) values to 256 levels by a softsign curve, which is finest near each centre."""
    for i in range(len(planes)):
        source, levels, centre, scale = planes[i], out[i], centres[i], scales[i]
        for x in range(len(source)):
            offset = source[x] - centre
            levels[x] = np.uint8(np.int32(f32(128) + f32(127.5) * (offset / (abs(offset) + scale))))


@intrinsic
def _find_leaves(_context: Any, levels: Any = None, splits: Any = None, span: Any = None, out: Any = None) -> Any:
    """Put the states after the `splits` in `span` in `out`, for (features, RUN) levels. They stay in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, table, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1, 3)
        )
        vector = ir.VectorType(ir.IntType(8), RUN)
        first, stop = cgutils.unpack_tuple(builder, arguments[2])
        states, whole = cgutils.alloca_once_value(builder, vector(None)), first.type
        with cgutils.for_range(builder, stop, start=first) as loop:
            row = builder.mul(loop.index, whole(5))
            feature, *fields = (builder.load(builder.gep(table, [builder.add(row, whole(i))])) for i in range(5))
            level, mask, leaf, step = (repeat(builder, builder.trunc(field, vector.element), RUN) for field in fields)
            place = builder.gep(builder.bitcast(source, vector.as_pointer()), [builder.zext(feature, whole)])
            state, is_above = builder.load(states), builder.icmp_unsigned(">", builder.load(place, align=1), level)
            moves = builder.and_(builder.icmp_unsigned("==", builder.and_(state, mask), leaf), is_above)
            builder.store(builder.add(state, builder.select(moves, step, vector(None))), states)
        builder.store(builder.load(states), builder.bitcast(target, vector.as_pointer()), align=1)

    return types.none(levels, splits, types.UniTuple(types.intp, 2), out), generate


@kernel
def count_votes(
    levels: np.ndarray, starts: np.ndarray, splits: np.ndarray, votes: np.ndarray, per_vote: float, out: np.ndarray
) -> None:
    """Each class's votes times `per_vote`, as (classes, pixels), for (features, pixels) levels.

    Group g has the `splits` from starts[g] to starts[g + 1]: a feature, a level, its tree's bits of the state, their
    value in its subtree, and what going right adds. `votes` is (groups, words, 256): each state's votes, four classes
    to a uint64. Empty groups make their number a multiple of four.
    """
    words = votes.shape[1]
    run, states = np.zeros((len(levels), RUN), np.uint8), np.empty((len(votes), RUN), np.uint8)
    totals = np.empty(RUN, np.uint64)
    for start in range(0, levels.shape[1], RUN):
        count = min(RUN, levels.shape[1] - start)
        for feature in range(len(levels)):
            for x in range(count):
                run[feature, x] = levels[feature, np.uint64(start + x)]
        for group in range(len(votes)):
            _find_leaves(run, splits, (starts[group], starts[group + 1]), states[group])
        for word in range(words):
            totals[:] = 0
            for group in range(0, len(votes), 4):
                a, b, c, d = states[group], states[group + 1], states[group + 2], states[group + 3]
                va, vb = votes[group, word], votes[group + 1, word]
                vc, vd = votes[group + 2, word], votes[group + 3, word]
                for x in range(RUN):
                    totals[x] += va[a[x]] + vb[b[x]] + vc[c[x]] + vd[d[x]]
            for k in range(4 * word, min(4 * word + 4, len(out))):
                shift, line = np.uint64(16 * (k % 4)), out[k, start:]
                for x in range(count):
                    line[x] = f32(np.int32((totals[x] >> shift) & np.uint64(0xFFFF))) * f32(per_vote)


@kernel
def shares_to_scores(shares: np.ndarray, floor: float, bonus: float) -> None:
    """p becomes ln(p + floor) + bonus · p⁸."""
    for k in range(len(shares)):
        line = shares[k]
        for x in range(len(line)):
            fourth = (line[x] * line[x]) * (line[x] * line[x])
            line[x] = log32(line[x] + f32(floor)) + f32(bonus) * fourth * fourth
