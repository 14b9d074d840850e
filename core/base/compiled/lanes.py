"""Lanes: `LANES` float32 values that a kernel treats as one number, and that stay in registers.

The compiler vectorises a plain loop over pixels, but then each loop over bands or classes around it is a pass through
memory. With lanes that loop goes inside. They add, multiply, divide and compare, with each other and with numbers.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Several registers' worth hides the wait for each result, while there are registers to spare.
# No result depends on the number.
LANES = 64 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 16
OVERRUN = 16  # values that `window_sums` reads beyond its lanes
Lanes = Any  # in annotations: they exist only inside kernels
_CACHE_LINE = 64  # bytes
_FLAGS = ("contract", "nsz")
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Floats(types.Type):
    """The numba type of lanes."""


class _Flags(types.Type):
    """What comparing lanes gives, for `select`."""


FLOATS, _TRUTHS = _Floats(f"float32x{LANES}"), _Flags(f"boolx{LANES}")
register_model(_Floats)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Flags)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES)))


def whole_lanes(count: int) -> int:
    """`count`, rounded up to a multiple of `LANES`."""
    return count + -count % LANES


def aligned_zeros(size: int) -> np.ndarray:
    """float32 that begins on a cache line. Lanes that straddle two take twice as long to load."""
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    return spare[-spare.ctypes.data % _CACHE_LINE // 4 :][:size]


@intrinsic
def aligned_rows(_context: Any, count: Any = None, length: Any = None) -> Any:
    """`aligned_zeros` inside a kernel. It also compiles much sooner than `np.zeros`."""
    kind = types.float32[:, ::1]

    def generate(context: Any, builder: Any, _signature: Any, shape: Any) -> Any:
        item = shape[0].type(4)
        strides = builder.mul(shape[1], item), item
        size, array = builder.mul(shape[0], strides[0]), context.make_array(kind)(context, builder)
        block = context.nrt.meminfo_alloc_aligned(builder, size, _CACHE_LINE)
        data = context.nrt.meminfo_data(builder, block)
        cgutils.memset(builder, data, size, 0)
        data = builder.bitcast(data, array.data.type)
        context.populate_array(array, data=data, shape=list(shape), strides=strides, itemsize=item, meminfo=block)
        return array._getvalue()

    return kind(types.intp, types.intp), generate


def elementwise(build: Callable[..., Any], *kinds: Any, result: Callable[[Any], Any] = lambda kind: kind) -> Any:
    """An intrinsic's signature and code, on lanes if any argument is such, and otherwise on float32."""
    kind = FLOATS if FLOATS in kinds else types.float32

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *map(partial(_as, kind, context, builder), values, signature.args))

    return result(kind)(*kinds), generate


def call_llvm(builder: Any, name: str, *values: Any, fastmath: tuple[str, ...] = ()) -> Any:
    """One of LLVM's functions of float32 values or lanes."""
    kind = values[0].type
    return _call(builder, f"{name}.{f'v{LANES}' if kind == _VECTOR else ''}f32", kind, values, fastmath)


@intrinsic
def broadcast(_context: Any, value: Any = None) -> Any:
    """Put one number in every lane."""
    return FLOATS(value), lambda context, builder, _, values: _as(FLOATS, context, builder, values[0], value)


@intrinsic
def select(_context: Any, condition: Any = None, a: Any = None, b: Any = None) -> Any:
    """`a if condition else b`, lane by lane or for one float32."""
    kind = FLOATS if condition == _TRUTHS else types.float32

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(values[0], *map(partial(_as, kind, context, builder), values[1:], (a, b)))

    return kind(condition, a, b), generate


@intrinsic
def load(_context: Any, array: Any = None, index: Any = None) -> Any:
    """The values from `index` on, along the last axis. All must exist, and no index may be negative."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, LANES)[0], align=4)

    return (FLOATS(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def store(_context: Any, array: Any = None, index: Any = None, lanes: Any = None) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, LANES)[0], align=4)

    return (types.none(array, index, FLOATS), generate) if _holds_lanes(array) else None


def window_sums(side: int) -> Any:
    """A `load` whose lanes each hold the sum of `side` values from their own on, for a side up to `OVERRUN` + 1.

    Shifting in registers is cheaper than a load that straddles cache lines.
    """

    def build(builder: Any, address: Any) -> Any:
        count = LANES + OVERRUN
        spans = builder.load(builder.bitcast(address, ir.VectorType(ir.FloatType(), count).as_pointer()), align=4)

        def shifted(value: Any, by: int, length: int) -> Any:
            places = [min(by + lane, count - 1) for lane in range(length)]
            return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, length)(places))

        total, done = None, 0
        for span in (2**power for power in range(side.bit_length())):
            if side & span:
                part = shifted(spans, done, LANES)
                total, done = part if total is None else builder.fadd(total, part), done + span
            spans = builder.fadd(spans, shifted(spans, span, count))
        return total

    @intrinsic
    def sums(_context: Any, array: Any = None, index: Any = None) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return build(builder, _address(context, builder, signature, values, LANES + OVERRUN)[0])

        return (FLOATS(array, index), generate) if _holds_lanes(array) else None

    return sums


@intrinsic
def load_some(_context: Any, array: Any = None, index: Any = None) -> Any:
    """As `load`, with 0 in the lanes beyond the axis's end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, room = _address(context, builder, signature, values, 1)
        loaded = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(builder.icmp_signed(">=", room, room.type(LANES)), likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=4), loaded)
            with part:
                arguments = address, _INDEX(4), _first_lanes(builder, room), _VECTOR(None)
                builder.store(_call(builder, f"masked.load.v{LANES}f32.p0", _VECTOR, arguments), loaded)
        return builder.load(loaded)

    return (FLOATS(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def store_some(_context: Any, array: Any = None, index: Any = None, lanes: Any = None) -> Any:
    """As `store`, dropping the lanes beyond the axis's end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, room = _address(context, builder, signature, values, 1)
        with builder.if_else(builder.icmp_signed(">=", room, room.type(LANES)), likely=True) as (whole, part):
            with whole:
                builder.store(values[2], address, align=4)
            with part:
                arguments = values[2], address, _INDEX(4), _first_lanes(builder, room)
                _call(builder, f"masked.store.v{LANES}f32.p0", ir.VoidType(), arguments)

    return (types.none(array, index, FLOATS), generate) if _holds_lanes(array) else None


def _call(builder: Any, name: str, result: Any, values: tuple[Any, ...], fastmath: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values, fastmath=fastmath)


def _first_lanes(builder: Any, count: Any) -> Any:
    places = ir.VectorType(_INDEX, LANES)(list(range(LANES)))
    return builder.icmp_signed("<", places, repeat(builder, builder.trunc(count, _INDEX)))


def repeat(builder: Any, value: Any, count: int = LANES) -> Any:
    """LLVM code for a vector of one value."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, count)(None))


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _address(context: Any, builder: Any, signature: Any, values: Any, needed: int) -> tuple[Any, Any]:
    """Of the indexed value, and how many values there are from it to the axis's end."""
    kind, index = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True) if kind.ndim > 1 else [(values[1], index)]
    indices = [context.cast(builder, value, own, types.intp) for value, own in given]
    length = builder.extract_value(array.shape, kind.ndim - 1)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, builder.add(indices[-1], length.type(needed - 1)), length)
    address = cgutils.get_item_pointer(context, builder, kind, array, indices, boundscheck=context.enable_boundscheck)
    return builder.bitcast(address, _VECTOR.as_pointer()), builder.sub(length, indices[-1])


def _as(kind: Any, context: Any, builder: Any, value: Any, own: Any) -> Any:
    if own == kind:
        return value
    value = context.cast(builder, value, own, types.float32)
    return repeat(builder, value) if kind == FLOATS else value


def _define(function: Any, result: Any, build: Callable[..., Any], *signatures: tuple[Any, ...]) -> None:
    def result_of(*kinds: Any) -> Any:
        fits = (len(kinds) == len(wanted) and all(map(isinstance, kinds, wanted)) for wanted in signatures)
        return result if any(fits) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return elementwise(build, FLOATS)[1](context, builder, signature, values)

    one, two = (lambda a: result_of(a)), (lambda a, b: result_of(a, b))
    type_callable(function)(lambda _context: one if len(signatures[0]) == 1 else two)
    for wanted in signatures:
        lower_builtin(function, *wanted)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=_FLAGS)


_PAIRS = (_Floats, _Floats), (_Floats, types.Number), (types.Number, _Floats)
for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), FLOATS, _arithmetic(_instruction), *_PAIRS)
_define(operator.neg, FLOATS, _arithmetic("fneg"), (_Floats,))
_define(abs, FLOATS, lambda builder, value: call_llvm(builder, "fabs", value), (_Floats,))
_define(operator.gt, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered(">", a, b), *_PAIRS)
_define(operator.lt, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered("<", a, b), *_PAIRS)
