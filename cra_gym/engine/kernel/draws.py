"""Random draws that depend on (episode, purpose, counter) alone, so that runs with one seed pair up."""

from enum import IntEnum

import numpy as np

from shields.jit.compiling import inlined

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Purpose(IntEnum):
    START = 0
    STRETCH = 1
    MANOEUVRE = 2
    DISTURBANCE = 3
    INTRUSION = 4
    LENGTH = 5
    INJECTION = 6
    SENSOR = 7


@inlined
def mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: int, purpose: Purpose, counter: int, low: float, high: float) -> float:
    bits = mix(np.uint64(key) + np.uint64(counter * 8 + purpose.value + 1) * GOLDEN)
    return low + (high - low) * (np.int64(bits >> np.uint64(11)) * 2.0**-53)
