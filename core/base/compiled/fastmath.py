"""Functions of a float32 or of lanes that vectorise well; the C library's are called one value at a time."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import inline
from .lanes import Lanes, broadcast, call_llvm, elementwise, load, select, store

f32 = np.float32
_FINITE = ("nnan", "nsz")


def _wholes_like(value: Any) -> Any:
    whole = ir.IntType(32)
    return ir.VectorType(whole, value.type.count) if isinstance(value.type, ir.VectorType) else whole


# `a[x] = max(a[x], b)` compiles to a masked store, which is several times slower on some processors.
@intrinsic
def max32(_context: Any, a: Any = None, b: Any = None) -> Any:
    """The greater of two, neither of which is NaN."""
    return elementwise(lambda builder, *values: call_llvm(builder, "maxnum", *values, fastmath=_FINITE), a, b)


@intrinsic
def min32(_context: Any, a: Any = None, b: Any = None) -> Any:
    """The lesser of two, neither of which is NaN."""
    return elementwise(lambda builder, *values: call_llvm(builder, "minnum", *values, fastmath=_FINITE), a, b)


@intrinsic
def sqrt32(_context: Any, x: Any = None) -> Any:
    return elementwise(lambda builder, value: call_llvm(builder, "sqrt", value), x)


@intrinsic
def _power_of_two(_context: Any, x: Any = None) -> Any:
    """The float32 whose exponent field is the lowest bits of x."""

    def build(builder: Any, value: Any) -> Any:
        whole = _wholes_like(value)
        return builder.bitcast(builder.shl(builder.bitcast(value, whole), whole(23)), value.type)

    return elementwise(build, x)


@intrinsic
def _with_bits(_context: Any, x: Any = None) -> Any:
    """The float32 whose bits, read as an integer, are the whole part of x."""
    return elementwise(
        lambda builder, value: builder.bitcast(builder.fptosi(value, _wholes_like(value)), value.type), x
    )


@intrinsic
def _split(_context: Any, x: Any = None, near: Any = None) -> Any:
    """(e · 2²³, m) such that x = m · 2^e, with m within a factor of 1.5 of `near`."""

    def build(builder: Any, value: Any, target: Any) -> Any:
        whole = _wholes_like(value)
        bits = builder.bitcast(value, whole)
        lowest = builder.sub(builder.bitcast(target, whole), whole(0x400000))
        exponent = builder.and_(builder.sub(bits, lowest), whole(-(2**23)))
        mantissa = builder.bitcast(builder.sub(bits, exponent), value.type)
        pair = builder.insert_value(ir.ArrayType(value.type, 2)(None), builder.sitofp(exponent, value.type), 0)
        return builder.insert_value(pair, mantissa, 1)

    return elementwise(build, x, near, result=lambda kind: types.UniTuple(kind, 2))


@inline
def log_ratio32(a: Any, b: Any, plus: Any) -> Any:
    """ln(a/b) + plus, for positive values within 1e±30, with one division in place of two."""
    e, m = _split(a, b)
    # e ln 2 + 2 artanh s, whose series is short for |s| up to 0.2.
    s = (m - b) / (m + b)
    s2 = s * s
    return (plus + e * f32(0.6931471806 / 2**23)) + s * (f32(2.0000006) + s2 * (f32(0.66639588) + s2 * f32(0.41780965)))


@inline
def log32(x: Any) -> Any:
    """ln x for a positive, finite value, to about 6e-7 of its size."""
    return log_ratio32(x, f32(1), f32(0))


@inline
def exp32(x: Any) -> Any:
    """e^x, to about 1e-5 of its size. Arguments are held within ±80."""
    x = select(x > f32(-80), x, f32(-80))
    return bounded_exp32(select(x < f32(80), x, f32(80)))


@inline
def bounded_exp32(x: Any) -> Any:
    """`exp32` for arguments known to lie within ±80."""
    # Adding 1.5 · 2²³ rounds to a whole number, and leaves it in the lowest bits.
    shifted = x * f32(1.442695041) + f32(1.5 * 2**23 + 127)
    r = x - (shifted - f32(1.5 * 2**23 + 127)) * f32(0.6931471806)
    series = f32(1) + r * (f32(0.99996679) + r * (f32(0.50003018) + r * (f32(0.1678756) + r * f32(0.041513735))))
    return series * _power_of_two(shifted)


@inline
def log_add32(a: Any, b: Any) -> Any:
    """ln(e^a + e^b) for finite values, to within 1e-5."""
    y = bounded_exp32(max32(-abs(a - b), -20))
    series = f32(0.31764901) + y * (f32(-0.19376089) + y * (f32(0.085569897) + y * f32(-0.018338857)))
    return max32(a, b) + y * (f32(0.99990164) + y * (f32(-0.49787506) + y * series))


@inline
def exponentiate(logits: np.ndarray, count: int, top: Lanes, floor: float) -> Lanes:
    """Turn the first rows of (rows, LANES) into e^(logit − top), at least e^floor. Returns their sum.

    The floor keeps their products clear of subnormal numbers, which are slow.
    """
    total = broadcast(0)
    for k in range(count):
        share = bounded_exp32(max32(load(logits, (k, 0)) - top, floor))
        store(logits, (k, 0), share)
        total += share
    return total


@inline
def rough_exp32(x: Any) -> Any:
    """e^x within 4%, for arguments within ±80: the exponent's bits, with a straight line between powers of 2."""
    return _with_bits(x * f32(2**23 * 1.442695041) + f32(2**23 * 126.957))
