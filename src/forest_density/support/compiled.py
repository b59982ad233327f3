"""Numba's options; and an exponential, a logarithm, a normal tail and its inverse that vectorise."""

import inspect
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from scipy.special import erfcx, ndtri_exp

from forest_density.support.logs import log
from forest_density.support.sources import PACKAGE, version_of

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": missing values and infinite bounds pass through compiled code.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"afn", "arcp", "contract", "nsz", "reassoc"},
}
MIXER = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplier, for hashing
long: Any = np.int64  # keeps a literal argument from compiling the function that it goes to once more


def _compiled(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def jit(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk where any folder can be written.

    Numba looks only at the date of a function's own file, so it would serve old code after an edit to a function or a
    constant that is imported. Hence the cache has a folder for each version of that file and of all that it imports.
    """
    config: Any = numba.config
    users_folder, version = config.CACHE_DIR, version_of(inspect.getfile(function))
    config.CACHE_DIR = str(Path(users_folder or PACKAGE / "__pycache__", version))  # read as the function is wrapped
    try:
        return _compiled(function, cache=True, **options)
    except RuntimeError:  # no folder can be written
        return _compiled(function, **options)
    finally:
        config.CACHE_DIR = users_folder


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
    return _compiled(function, forceinline=True, _nrt=False)


def _coefficients(function: Callable[..., Any], degree: int, low: float, high: float) -> np.ndarray:
    fit = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return fit.convert(kind=np.polynomial.Polynomial).coef


_EXP = tuple(_coefficients(np.exp2, 8, -0.5, 0.5))
_SINGLE_EXP = tuple(_coefficients(np.exp2, 5, -0.5, 0.5).astype(np.float32))
_LOG = tuple(_coefficients(np.log1p, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1).astype(np.float32))
_TAIL_RATE = 0.3
_TAIL = tuple(_coefficients(lambda u: erfcx((1 / u - 1) / _TAIL_RATE / math.sqrt(2)) / (2 * u), 10, 0.1, 1))
_QUANTILE = tuple(_coefficients(lambda u: -u * u * ndtri_exp(-0.5 / u**4), 8, 0.2, 0.925))
_ATANH = tuple(1 / np.arange(1, 16, 2))
_LN2 = np.float32(math.log(2))
_LOG2E = 1 / math.log(2)
# The bits of sqrt(1/2). Counted from there, a float is m * 2**e with m between sqrt(1/2) and sqrt(2).
_SINGLE_ROOT_HALF = np.float32(math.sqrt(0.5)).view(np.int32)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)


@inlined
def _polynomial(coefficients: Any, x: Any) -> Any:
    """By Horner's rule, with the constant first. The compiler unrolls the loop."""
    total = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        total = coefficients[power] + x * total
    return total


@inlined
def fast_exp(x: float) -> float:
    """exp(x) for x below 700, to a relative 1e-11. Below -300 it is exp(-300), so never subnormal."""
    scaled = (x if x > -300.0 else -300.0) * _LOG2E
    whole = np.floor(scaled + 0.5)
    # 2**whole, from its bits. Through 32 of them, because AVX2 has no vector conversion from double to 64-bit integer.
    return _polynomial(_EXP, scaled - whole) * np.int64((np.int32(whole) + 1023) << 52).view(np.float64)


@inlined
def single_exp(x: np.float32) -> np.float32:
    """exp(x) of a float32 below 80, to a relative 3e-6. Below -40 it is exp(-40), so products stay normal."""
    scaled = (x if x > np.float32(-40) else np.float32(-40)) * np.float32(_LOG2E)
    whole = np.floor(scaled + np.float32(0.5))
    return _polynomial(_SINGLE_EXP, scaled - whole) * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@inlined
def fast_log(x: np.float32) -> np.float32:
    """log(x) of a positive, normal float32, to about 1e-6."""
    bits = np.int32(np.float32(x).view(np.int32) - _SINGLE_ROOT_HALF)
    mantissa = np.int32((bits & 2**23 - 1) + _SINGLE_ROOT_HALF).view(np.float32)
    return _polynomial(_LOG, mantissa - np.float32(1)) + np.float32(np.int32(bits >> 23)) * _LN2


@inlined
def double_log(x: float) -> float:
    """log(x) of a positive, finite, normal number, to 1e-14: the series of 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64) - _ROOT_HALF
    mantissa = np.int64((bits & 2**52 - 1) + _ROOT_HALF).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return 2 * s * _polynomial(_ATANH, s * s) + np.int32(bits >> 52) / _LOG2E


@inlined
def normal_tail_factor(x: float) -> float:
    """Phi(-x) / exp(-x^2 / 2) for x from 0 up, to a relative 1e-7 as far as 30."""
    u = 1 / (1 + _TAIL_RATE * x)
    return u * _polynomial(_TAIL, u)


@inlined
def score_with_tail(tail: float) -> float:
    """The x with Phi(-x) = tail, for a tail from 1e-130 to a half, to within 1e-6."""
    u = 1 / math.sqrt(math.sqrt(-2 * double_log(tail)))
    return _polynomial(_QUANTILE, u) / (u * u)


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
