"""Training with Stable-Baselines3, and the run folders that it leaves. Opening one needs NumPy alone."""

from cra_gym.training.learning import resume, train
from cra_gym.training.run import Run, load_run, next_folder

__all__ = ["Run", "load_run", "next_folder", "resume", "train"]
