"""Sixteen floats that a kernel treats as one number, in the processor's vector registers.

Numba vectorises neither `exp` nor `log`, and its short loops spend most of their time on set-up.
Batches take `+ - * /` with each other and with numbers. They exist inside kernels only, and come from
and go to C-ordered arrays whose last axis has length `WIDTH`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.polynomial import chebyshev
from scipy.special import erfcx, erfinv, ndtri_exp

from .jit import Floats, kernel, leaf_kernel

WIDTH = 16
type Batch = Any

_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_POSITION = ir.IntType(32)


class _BatchType(types.Type):
    def __init__(self) -> None:
        super().__init__("Batch")


_BATCH = _BatchType()


@register_model(_BatchType)
class _BatchModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_POSITION, len(order))(order))


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _BATCH:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _POSITION(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _instruction(emit: Callable[..., Any], result: Any = _BATCH) -> Any:
    """A function of batches or numbers, from `emit(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values[0]), signature.args[0], strict=True)
        return emit(builder, *(_widened(context, builder, *pair) for pair in pairs))

    def typed(_: Any, *kinds: Any) -> Any:
        return result(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _folded(combine: Callable[..., Any]) -> Any:
    """One number from all the slots, halving in a fixed order on every processor."""

    def emit(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            halves = (_shuffled(builder, vector, list(range(k, k + half))) for k in (0, half))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, _POSITION(0))

    return _instruction(emit, types.float64)


def _chosen(test: str) -> Any:
    return _instruction(lambda b, x, y, yes, no: b.select(b.fcmp_ordered(test, x, y), yes, no))


spread = _instruction(lambda _, x: x)  # a number in every slot
maximum = _instruction(_larger)
if_greater, if_equal = _chosen(">"), _chosen("==")  # (x, y, then, otherwise)
total = _folded(lambda builder, a, b: builder.fadd(a, b))
largest = _folded(_larger)
_negated = _instruction(lambda builder, x: builder.fneg(x))


def _arithmetic(name: str, *operators: Any) -> None:
    apply = _instruction(lambda b, x, y: getattr(b, name)(x, y, flags=["contract"]))
    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(
            lambda x, y: (lambda x, y: apply(x, y)) if _BATCH in (x, y) else None
        )


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)
overload(operator.neg)(lambda x: (lambda x: _negated(x)) if x == _BATCH else None)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args[:2]
    assert kind.layout == "C" and kind.dtype == types.float64, f"A batch cannot use {kind}."
    pairs = [(values[1], index_kind)]
    if isinstance(index_kind, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True))
    index = [context.cast(builder, *pair, types.intp) for pair in pairs]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index], which is a whole last axis."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8, typ=_FLOATS)

    return _BATCH(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _widened(context, builder, values[2], value)
        builder.store(vector, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def _masked(name: str, context: Any, builder: Any, call: Any, *more: Any) -> Any:
    """A load or a store of the slots that lie before `end`."""
    index, end = call[1][1:3]
    left = builder.insert_element(_BITS(ir.Undefined), builder.sub(end, index), _POSITION(0))
    mask = builder.icmp_signed(
        "<", _BITS(list(range(WIDTH))), _shuffled(builder, left, [0] * WIDTH)
    )
    place = [_address(context, builder, *call), _POSITION(8), mask]
    arguments = [*more, *place] if more else [*place, _FLOATS([0.0] * WIDTH)]
    kind = ir.FunctionType(ir.VoidType() if more else _FLOATS, [x.type for x in arguments])
    full_name = f"llvm.masked.{name}.v{WIDTH}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), arguments)


@intrinsic
def _load_before(_: Any, array: Any, index: Any, end: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return _masked("load", context, builder, call)

    return _BATCH(array, types.int64, types.int64), generate


@intrinsic
def _store_before(_: Any, array: Any, index: Any, end: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        _masked("store", context, builder, call, _widened(context, builder, call[1][3], value))
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, value), generate


@leaf_kernel
def take(vector: Floats, first: int) -> Batch:
    """From a vector of any length, with zeros past its end."""
    if first + WIDTH <= vector.size:
        return load(vector, first)
    return _load_before(vector, first, vector.size)


@leaf_kernel
def put(vector: Floats, first: int, value: Batch) -> None:
    """Into a vector of any length, as much as fits."""
    if first + WIDTH <= vector.size:
        store(vector, first, value)
    else:
        _store_before(vector, first, vector.size, value)


@leaf_kernel
def add_to(array: Any, index: Any, value: Batch) -> None:
    store(array, index, load(array, index) + value)


@kernel
def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line. Batches that straddle two cost about double."""
    spare = np.zeros(size + 8)
    first = -(np.int64(spare.ctypes.data) // 8) % 8
    return spare[first : first + size]


def _polynomial(coefficients: Any) -> Any:
    """From the constant term up, by Estrin's scheme, whose steps need not wait for each other."""

    def emit(builder: Any, x: Any) -> Any:
        terms = [_FLOATS([float(coefficient)] * WIDTH) for coefficient in coefficients]
        while len(terms) > 1:
            products = [builder.fmul(odd, x, flags=["contract"]) for odd in terms[1::2]]
            pairs = zip(terms[::2], products, strict=False)
            terms = [builder.fadd(*pair, flags=["contract"]) for pair in pairs] + terms[
                2 * len(products) :
            ]
            x = builder.fmul(x, x)
        return terms[0]

    return _instruction(emit)


def _emit_scaled(builder: Any, x: Any, rounded: Any) -> Any:
    """x times 2 to the integer in the low bits of `rounded`."""
    exponent = builder.shl(builder.bitcast(rounded, _BITS), _BITS([52] * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(x, _BITS), exponent), _FLOATS)


def _emit_exponent(builder: Any, x: Any) -> Any:
    """The power of 2 that is nearest to x in logs."""
    offset = _BITS([int(np.float64(math.sqrt(0.5)).view(np.int64))] * WIDTH)
    power = builder.ashr(builder.sub(builder.bitcast(x, _BITS), offset), _BITS([52] * WIDTH))
    return builder.sitofp(builder.trunc(power, ir.VectorType(_POSITION, WIDTH)), _FLOATS)


def _fitted(function: Any, degree: int, scale: float = 1.0) -> Any:
    """The polynomial, in its argument times `scale`, that interpolates a function between -1 and 1."""
    powers = chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))
    return _polynomial(powers * scale ** np.arange(degree + 1))


def _quantile_ratio(u: Floats) -> Floats:
    """The normal quantile over 2p - 1, in w / 4 - 1, where w = -log(4p(1 - p)) is at most 8."""
    centred = np.sqrt(-np.expm1(-4 * (u + 1)))
    return math.sqrt(2) * erfinv(centred) / centred


@intrinsic
def uniform(_: Any, key: Any, first: Any) -> Any:
    """The numbers from place `first` on of a SplitMix64 stream (Steele, Lea and Flood, 2014), within
    (0, 1). The bits of the float `key` seed it. No number waits for another, as a generator's do."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def constant(value: int) -> Any:
            return _BITS([value] * WIDTH)

        def mixed(z: Any) -> Any:
            for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
                z = builder.mul(builder.xor(z, builder.lshr(z, constant(shift))), constant(factor))
            return z

        seed = mixed(builder.bitcast(_widened(context, builder, values[0], key), _BITS))
        start = builder.insert_element(_BITS(ir.Undefined), values[1], _POSITION(0))
        places = builder.add(_shuffled(builder, start, [0] * WIDTH), _BITS(list(range(WIDTH))))
        bits = mixed(builder.add(seed, builder.mul(places, constant(0x9E3779B97F4A7C15))))
        above_one = builder.or_(builder.lshr(bits, constant(12)), constant(1023 << 52))
        return builder.fsub(builder.bitcast(above_one, _FLOATS), _FLOATS([1 - 2.0**-53] * WIDTH))

    return _BATCH(types.float64, types.int64), generate


_scaled, _exponent = _instruction(_emit_scaled), _instruction(_emit_exponent)
_exp_series = _polynomial([1 / math.factorial(k) for k in range(12)])
_short_series = _fitted(lambda u: np.exp2(u / 2), 7, 2.0)
_log_series = _polynomial([2 / (2 * k + 1) for k in range(10)])
# erfcx(a) / (2t) in 2t - 1, where t = 2 / (2 + a)
_tail_series = _fitted(lambda u: erfcx(4 / (u + 1) - 2) / (u + 1), 22)
_quantile_series = _fitted(_quantile_ratio, 21)
# The normal quantile in log(-log p) / 4.5 - 0.9, for p from exp(-5000) to a half
_lower_quantile_series = _fitted(lambda u: ndtri_exp(-np.exp(4.5 * u + 4.05)), 25)
_ROUND = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_LOG_2 = math.log(2)


@leaf_kernel
def exp(x: Batch) -> Batch:
    """To 13 digits. Beyond -300 and 300 it stays at its value there, so products stay normal floats."""
    x = maximum(-300.0, if_greater(x, 300.0, 300.0, x))
    rounded = x * (1 / _LOG_2) + _ROUND
    return _scaled(_exp_series(x - (rounded - _ROUND) * _LOG_2), rounded)


@leaf_kernel
def quick_exp2(x: Batch) -> Batch:
    """2 to a power that is not positive, to 10 digits. Below -400 it stays at its value there."""
    x = maximum(x, -400.0)
    rounded = x + _ROUND
    return _scaled(_short_series(x - (rounded - _ROUND)), rounded)


@leaf_kernel
def log(x: Batch) -> Batch:
    """For positive, finite x."""
    power = _exponent(x)
    mantissa = _scaled(x, _ROUND - power)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * _LOG_2 + ratio * _log_series(ratio * ratio)


@leaf_kernel
def log_cdf(x: Batch) -> Batch:
    """Of the standard normal, within 1e-12 however far out."""
    t = 2.0 / (2.0 + maximum(x, -x) * math.sqrt(0.5))
    factor, power = t * _tail_series(2.0 * t - 1.0), -0.5 * x * x
    return log(if_greater(x, 0.0, 1.0 - factor * exp(power), factor)) + if_greater(
        x, 0.0, 0.0, power
    )


@leaf_kernel
def log_cdf_and_slope(x: Batch) -> tuple[Batch, Batch]:
    """`log_cdf`, and its derivative."""
    t = 2.0 / (2.0 + maximum(x, -x) * math.sqrt(0.5))
    factor, power = t * _tail_series(2.0 * t - 1.0), -0.5 * x * x
    bell = exp(power)
    part = if_greater(x, 0.0, 1.0 - factor * bell, factor)
    slope = if_greater(x, 0.0, bell, 1.0) / (math.sqrt(2 * math.pi) * part)
    return log(part) + if_greater(x, 0.0, 0.0, power), slope


@leaf_kernel
def cdf(x: Batch) -> Batch:
    """Of the standard normal, within 1e-13."""
    t = 2.0 / (2.0 + maximum(x, -x) * math.sqrt(0.5))
    tail = t * _tail_series(2.0 * t - 1.0) * exp(-0.5 * x * x)
    return if_greater(x, 0.0, 1.0 - tail, tail)


@leaf_kernel
def quantile(p: Batch) -> Batch:
    """Of the standard normal, within 1e-11, if p and 1 - p are at least 0.0001."""
    return (2.0 * p - 1.0) * _quantile_series(-0.25 * log(4.0 * p * (1.0 - p)) - 1.0)


@leaf_kernel
def quantile_of_log(log_p: Batch) -> Batch:
    """Of the standard normal, within 1e-9 from 100 s.d. below the mean up to the mean."""
    return _lower_quantile_series(log(-maximum(log_p, -5000.0)) * (1 / 4.5) - 0.9)


@leaf_kernel
def normal(key: float, first: int) -> Batch:
    """Standard normal numbers, from those places of a `uniform` stream."""
    u = uniform(key, first)
    below = quantile_of_log(log(if_greater(u, 0.5, 1.0 - u, u)))
    return if_greater(u, 0.5, -below, below)
