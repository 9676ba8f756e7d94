"""Plots of recorded episodes and of training. They use no pyplot state and need no display."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from cra_gym.drawing.certified_set import plot_certified_set
from cra_gym.drawing.curves import plot_curves
from cra_gym.drawing.snapshot import Recording
from cra_gym.drawing.timelines import plot_episodes
from cra_gym.evaluation.baseline import baseline_of
from cra_gym.evaluation.recording import record_episode
from cra_gym.runs.groups import by_setup
from cra_gym.tasks.cars.space_time import plot_space_time
from cra_gym.typing import FilePath

__all__ = [
    "Recording",
    "plot_certified_set",
    "plot_episodes",
    "plot_learning_curves",
    "plot_space_time",
    "record_episode",
]


def plot_learning_curves(
    runs: FilePath | Sequence[FilePath] | Mapping[str, FilePath | Sequence[FilePath]],
    path: FilePath | None = None,
) -> Figure:
    """Plot the return and the violations of training runs against their steps, beside a baseline's return.

    Args:
        runs: Runs, their folders, folders that hold runs, or a sweep's output. Runs that differ only in their
            seed share a curve. A mapping names the curves itself.
        path: A .png, .svg or .pdf to save the figure in. Leave it out to restyle the figure first.
    """
    groups = {name: [run for run in group if run.log] for name, group in by_setup(runs).items()}
    if not (groups := {name: group for name, group in groups.items() if group}):
        raise ValueError("runs: none has a checkpoint yet, so there is nothing to plot")
    baselines = {name: rival for name, group in groups.items() if (rival := baseline_of(group[0]))}
    ids = ", ".join(dict.fromkeys(run.env_id for group in groups.values() for run in group))
    return plot_curves(
        {name: [run.log for run in group] for name, group in groups.items()}, baselines, ids, path
    )
