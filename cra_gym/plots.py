"""Plots of recorded episodes. They use no pyplot state and need no display."""

from cra_gym.drawing.certified_set import plot_certified_set
from cra_gym.drawing.snapshot import Recording
from cra_gym.drawing.timelines import plot_episodes
from cra_gym.evaluation.recording import record_episode

__all__ = ["Recording", "plot_certified_set", "plot_episodes", "record_episode"]
