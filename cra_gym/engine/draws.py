"""Random draws that depend on (episode, purpose, counter) alone, so that runs with one seed pair up."""

import numpy as np

from shields.runtime.compiling import inlined

START, STRETCH, MANOEUVRE, DISTURBANCE, INTRUSION, LENGTH, INJECTION = range(7)

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: np.uint64, purpose: int, counter: int, low: float, high: float) -> float:
    bits = mix(key + np.uint64(counter * 8 + purpose + 1) * GOLDEN)
    return low + (high - low) * (np.int64(bits >> np.uint64(11)) * 2.0**-53)
