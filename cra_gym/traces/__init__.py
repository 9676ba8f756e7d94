"""Recorded speed traces: reading them, and holding them against a lead's bounds."""

from cra_gym.traces.bounds import (
    HIGHWAY_BOUNDS,
    STOP_AND_GO_BOUNDS,
    LeadBounds,
    limited,
    share_within,
    widened,
    windows,
)
from cra_gym.traces.loading import load_trace
from cra_gym.traces.trace import Source, Trace

__all__ = [
    "HIGHWAY_BOUNDS",
    "STOP_AND_GO_BOUNDS",
    "LeadBounds",
    "Source",
    "Trace",
    "limited",
    "load_trace",
    "share_within",
    "widened",
    "windows",
]
