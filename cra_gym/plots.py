"""Plots of recorded episodes and of training. They use no pyplot state and need no display."""

import os
from typing import Any

from matplotlib.figure import Figure

from cra_gym.drawing.certified_set import plot_certified_set
from cra_gym.drawing.curves import plot_curves
from cra_gym.drawing.snapshot import Recording
from cra_gym.drawing.timelines import plot_episodes
from cra_gym.evaluation.recording import record_episode
from cra_gym.runs.groups import by_setup

__all__ = ["Recording", "plot_certified_set", "plot_episodes", "plot_learning_curves", "record_episode"]


def plot_learning_curves(runs: Any, path: str | os.PathLike[str] | None = None) -> Figure:
    """`runs` are runs or folders that hold some, or a mapping of names to those. Seeds of one setup share a curve."""
    groups = {name: [log for run in group if (log := run.log)] for name, group in by_setup(runs).items()}
    if not any(groups.values()):
        raise ValueError("runs: none has a checkpoint yet, so there is nothing to plot")
    return plot_curves({name: logs for name, logs in groups.items() if logs}, path)
