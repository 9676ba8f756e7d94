"""Plots of recorded episodes. They use no pyplot state and need no display."""

from cra_gym.plots.certified_set import plot_certified_set
from cra_gym.plots.recording import Recording, record_episode
from cra_gym.plots.timelines import plot_episodes

__all__ = ["Recording", "plot_certified_set", "plot_episodes", "record_episode"]
