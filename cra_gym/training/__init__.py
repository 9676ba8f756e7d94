"""Training with Stable-Baselines3."""

from cra_gym.runs.run import Run, load_run, next_folder
from cra_gym.training.learning import resume, train

__all__ = ["Run", "load_run", "next_folder", "resume", "train"]
