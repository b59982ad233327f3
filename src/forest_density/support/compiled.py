"""Numba's options; and an exponential, a logarithm, a normal tail and its inverse that vectorise."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import event
from scipy.special import erfcx, ndtri_exp

from forest_density.support.logs import log
from forest_density.support.machine_code import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": missing values and infinite bounds pass through compiled code.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"afn", "arcp", "contract", "nsz", "reassoc"},
}
long: Any = np.int64  # keeps a literal argument from compiling the function that it goes to once more
intrinsic: Any = extending.intrinsic  # its stubs do not know that the first argument is implicit


def jit(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk where any folder can be written."""
    compiled: Any = njit(**options, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = CheckedCache(function)
    return cast(Function, compiled)


class _CompileNotice(event.Listener):
    given = False

    def on_start(self, _: object) -> None:
        if not self.given:
            self.given = True
            log.warning("Compiling for this machine. This is a one-time wait of up to a minute.")

    def on_end(self, _: object) -> None:
        pass


_NOTICE = _CompileNotice()


def compile_notice() -> AbstractContextManager[object]:
    """Within this, the first function that is not in the cache says why there is a wait."""
    return event.install_listener("numba:compile", _NOTICE)


def jit_in_place(function: Function) -> Function:
    """`jit` for a function that makes no array, and writes into those that it is given.

    Such code counts no references, so it compiles in about half the time and slices cost nothing.
    """
    return jit(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A small step that is copied into the compiled loop that calls it, so that the loop can vectorise."""
    options: dict[str, Any] = {"forceinline": True, "_nrt": False}
    return cast(Function, njit(**options, **_OPTIONS)(function))


@intrinsic
def _power_of_two(context: Any, exponent: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(64)
        # Through 32 bits, because AVX2 has no vector conversion from double to 64-bit integer.
        whole = builder.sext(builder.fptosi(arguments[0], ir.IntType(32)), wide)
        return builder.bitcast(builder.shl(builder.add(whole, wide(1023)), wide(52)), ir.DoubleType())

    return types.float64(types.float64), build


@intrinsic
def _single_power_of_two(context: Any, exponent: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        biased = builder.add(builder.fptosi(arguments[0], word), word(127))
        return builder.bitcast(builder.shl(biased, word(23)), ir.FloatType())

    return types.float32(types.float32), build


@intrinsic
def _split_float(context: Any, value: Any) -> Any:
    """(m, e) with value = m * 2**e and m between sqrt(1/2) and sqrt(2)."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        root_half = word(int(np.float32(math.sqrt(0.5)).view(np.int32)))
        shifted = builder.sub(builder.bitcast(arguments[0], word), root_half)
        exponent = builder.sitofp(builder.ashr(shifted, word(23)), ir.FloatType())
        bits = builder.add(builder.and_(shifted, word(2**23 - 1)), root_half)
        parts = builder.bitcast(bits, ir.FloatType()), exponent
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float32, 2)(types.float32), build


@intrinsic
def _split_double(context: Any, value: Any) -> Any:
    """As `_split_float`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(64), ir.IntType(32)
        root_half = wide(int(np.float64(math.sqrt(0.5)).view(np.int64)))
        shifted = builder.sub(builder.bitcast(arguments[0], wide), root_half)
        upper_half = builder.trunc(builder.lshr(shifted, wide(32)), word)
        exponent = builder.sitofp(builder.ashr(upper_half, word(20)), ir.DoubleType())
        bits = builder.add(builder.and_(shifted, wide(2**52 - 1)), root_half)
        parts = builder.bitcast(bits, ir.DoubleType()), exponent
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 2)(types.float64), build


def _coefficients(function: Callable[..., Any], degree: int, low: float, high: float) -> np.ndarray:
    fit = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return fit.convert(kind=np.polynomial.Polynomial).coef


_EXP = tuple(_coefficients(np.exp2, 8, -0.5, 0.5))
_SINGLE_EXP = tuple(_coefficients(np.exp2, 5, -0.5, 0.5).astype(np.float32))
_LOG = tuple(_coefficients(np.log1p, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1).astype(np.float32))
_TAIL_RATE = 0.3
_TAIL = tuple(_coefficients(lambda u: erfcx((1 / u - 1) / _TAIL_RATE / math.sqrt(2)) / (2 * u), 10, 0.1, 1))
_QUANTILE = tuple(_coefficients(lambda u: -u * u * ndtri_exp(-0.5 / u**4), 8, 0.2, 0.925))
_LN2 = np.float32(math.log(2))
_LOG2E = 1 / math.log(2)


@inlined
def fast_exp(x: float) -> float:
    """exp(x) for x below 700, to a relative 1e-11. Below -300 it is exp(-300), so never subnormal."""
    scaled = (x if x > -300.0 else -300.0) * _LOG2E
    whole = np.floor(scaled + 0.5)
    f, c = scaled - whole, _EXP
    high = c[4] + f * (c[5] + f * (c[6] + f * (c[7] + f * c[8])))
    return (c[0] + f * (c[1] + f * (c[2] + f * (c[3] + f * high)))) * _power_of_two(whole)


@inlined
def single_exp(x: np.float32) -> np.float32:
    """exp(x) of a float32 below 80, to a relative 3e-6. Below -40 it is exp(-40), so products stay normal."""
    scaled = (x if x > np.float32(-40) else np.float32(-40)) * np.float32(_LOG2E)
    whole = np.floor(scaled + np.float32(0.5))
    f, c = scaled - whole, _SINGLE_EXP
    return (c[0] + f * (c[1] + f * (c[2] + f * (c[3] + f * (c[4] + f * c[5]))))) * _single_power_of_two(whole)


@inlined
def fast_log(x: np.float32) -> np.float32:
    """log(x) of a positive, normal float32, to about 1e-6."""
    mantissa, exponent = _split_float(x)
    f, c = mantissa - np.float32(1), _LOG
    high = c[4] + f * (c[5] + f * (c[6] + f * c[7]))
    return c[0] + f * (c[1] + f * (c[2] + f * (c[3] + f * high))) + exponent * _LN2


@inlined
def double_log(x: float) -> float:
    """log(x) of a positive, finite, normal number, to 1e-14: the series of 2 atanh((m - 1) / (m + 1))."""
    mantissa, exponent = _split_double(x)
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * (1 / 13 + t / 15))))))
    return 2 * s * series + exponent / _LOG2E


@inlined
def normal_tail_factor(x: float) -> float:
    """Phi(-x) / exp(-x^2 / 2) for x from 0 up, to a relative 1e-7 as far as 30."""
    u, c = 1 / (1 + _TAIL_RATE * x), _TAIL
    high = c[5] + u * (c[6] + u * (c[7] + u * (c[8] + u * (c[9] + u * c[10]))))
    return u * (c[0] + u * (c[1] + u * (c[2] + u * (c[3] + u * (c[4] + u * high)))))


@inlined
def score_with_tail(tail: float) -> float:
    """The x with Phi(-x) = tail, for a tail from 1e-130 to a half, to within 1e-6."""
    u, c = 1 / math.sqrt(math.sqrt(-2 * double_log(tail))), _QUANTILE
    high = c[4] + u * (c[5] + u * (c[6] + u * (c[7] + u * c[8])))
    return (c[0] + u * (c[1] + u * (c[2] + u * (c[3] + u * high)))) / (u * u)


NARROW_INTERVAL = 0.01  # below this width, a difference of two tails loses more digits than a Taylor series does
_FARTHEST_SCORE = 30.0  # as far as `normal_tail_factor` holds
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inlined
def truncated_normal(low: float, high: float) -> tuple[float, float, float]:
    """The log probability of an interval under the standard normal law, and the mean and variance within it.
    A narrow interval's are chosen only at the end, since a loop with a branch would not vectorise."""
    # Mirrored so that the interval leans upwards. Densities are relative to that at its point nearest to zero.
    sign = -1.0 if -low > high else 1.0
    near, far = (low, high) if sign > 0 else (-high, -low)
    peak = near if near > 0 else 0.0
    far = far if far < peak + _FARTHEST_SCORE else peak + _FARTHEST_SCORE
    near = near if near > -_FARTHEST_SCORE else -_FARTHEST_SCORE
    at_near, at_far = fast_exp(0.5 * (peak * peak - near * near)), fast_exp(0.5 * (peak * peak - far * far))
    near_tail, far_tail = at_near * normal_tail_factor(abs(near)), at_far * normal_tail_factor(far)
    mass = (near_tail if near > 0 else 1 - near_tail) - far_tail
    scale = 1 / (mass * math.sqrt(2 * math.pi))
    mean = (at_near - at_far) * scale
    mean = near if mean < near else far if mean > far else mean
    variance = 1 + (near * at_near - far * at_far) * scale - mean * mean
    variance = 0.0 if variance < 0 else 1.0 if variance > 1 else variance

    width, middle = high - low, 0.5 * (low + high)
    narrow, uniform = width < NARROW_INTERVAL, width * width / 12
    level = 0.5 * (uniform * (middle * middle - 1) - middle * middle) - _LOG_ROOT_TWO_PI
    log_mass = double_log(width + 1e-300 if narrow else mass) + (level if narrow else -0.5 * peak * peak)
    return log_mass, middle * (1 - uniform) if narrow else sign * mean, uniform if narrow else variance
