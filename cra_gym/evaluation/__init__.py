"""Run controllers on paired seeds, with and without the shield, and report on them."""

from cra_gym.controllers.named import get_controller
from cra_gym.evaluation.episodes import Episodes, paired_difference
from cra_gym.evaluation.report import Report, Row, evaluate
from cra_gym.evaluation.running import run_episodes
from cra_gym.evaluation.statistics import Difference, binomial_interval
from cra_gym.evaluation.tables import csv_table, text_table

__all__ = [
    "Difference",
    "Episodes",
    "Report",
    "Row",
    "binomial_interval",
    "csv_table",
    "evaluate",
    "get_controller",
    "paired_difference",
    "run_episodes",
    "text_table",
]
