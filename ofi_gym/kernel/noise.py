"""A counter-based generator: each draw is a pure function of (seed, episode, step).

SplitMix64's finaliser hashes the counter, and Box-Muller turns the bits into a normal. The logarithm and
sine are single-precision polynomials, so that loops vectorise and every machine draws the same numbers.
"""

import numpy as np
from numpy import float32, int32, uint64

from ofi_gym.kernel.jit import inline

_GOLDEN = uint64(0x9E3779B97F4A7C15)
_SIDE_SALT = uint64(0xD1B54A32D192ED03)
_SQRT_HALF_BITS = 0x3F3504F3


@inline
def mix(bits: uint64) -> uint64:
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@inline
def first_counter(seed: uint64, episode: uint64) -> uint64:
    return mix(mix(seed + _GOLDEN) + episode * _GOLDEN)


@inline
def next_counter(counter: uint64, steps: int) -> uint64:
    return counter + uint64(steps) * _GOLDEN


@inline
def side_counter(counter: uint64, channel: int) -> uint64:
    """A counter for draws that must not disturb the order flow's, such as the start or the price."""
    return mix(counter ^ _SIDE_SALT) + uint64(channel) * _GOLDEN


@inline
def uniform(counter: uint64) -> float:
    return float(mix(counter) >> uint64(11)) * 2.0**-53


@inline
def normal(counter: uint64) -> float:
    """A standard normal, to single precision. Its size is at most 6.66, which cuts off 3e-11 of the tails."""
    radial, angular = halves(counter)
    return np.float64(radius(radial) * sine(angular))


@inline
def halves(counter: uint64) -> tuple[int32, int32]:
    bits = mix(counter)
    return int32(bits >> uint64(33)), int32(bits)


@inline
def radius(bits: int32) -> float32:
    return np.sqrt(float32(-2) * _log((float32(bits) + float32(0.5)) * float32(2.0**-31)))


@inline
def _log(value: float32) -> float32:
    """log on (0, 1]: split off the exponent, then the series of artanh on [√½, √2)."""
    shifted = int32(float32(value).view(int32) - _SQRT_HALF_BITS)
    mantissa = int32((shifted & 0x7FFFFF) + _SQRT_HALF_BITS).view(float32)
    s = (mantissa - float32(1)) / (mantissa + float32(1))
    q = s * s
    series = float32(2) + q * (float32(2 / 3) + q * (float32(2 / 5) + q * float32(2 / 7)))
    return float32(int32(shifted >> 23)) * float32(0.6931471805599453) + s * series


@inline
def sine(bits: int32) -> float32:
    """The sine of an angle in [-π/2, π/2], by its Taylor series."""
    angle = float32(bits) * float32(np.pi / 2**32)
    q = angle * angle
    tail = float32(-1 / 5040) + q * (float32(1 / 362880) + q * float32(-1 / 39916800))
    return angle * (float32(1) + q * (float32(-1 / 6) + q * (float32(1 / 120) + q * tail)))
