"""Training with Stable-Baselines3."""

from cra_gym.runs.numbering import next_folder
from cra_gym.runs.run import Run, load_run
from cra_gym.training.learning import load_model, resume, train

__all__ = ["Run", "load_model", "load_run", "next_folder", "resume", "train"]
