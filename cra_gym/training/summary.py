"""What a finished training says of its result."""

import math

from cra_gym import registry
from cra_gym.evaluation.baseline import EPISODES, Standing
from cra_gym.runs.config import Config
from cra_gym.runs.run import Run


def comparison(standing: Standing) -> str:
    rival, level = standing.baseline, standing.baseline_return
    if math.isnan(standing.own):
        return f"unknown, since no episode has ended; {rival} earns {level:.1f}"
    how = f"over {EPISODES} episodes without exploration"
    if standing.exploring:
        how = "in its last training episodes"
    return f"{standing.own:.1f} {how}, against {level:.1f} for {rival}"


def warning(standing: Standing, run: Run) -> str:
    """Empty unless the return is far below the baseline's."""
    if not standing.far_below:
        return ""
    config, control = run.config, run.origin.control
    usual = Config.of(config.algorithm, env_id=run.env_id, control=control).steps
    lines = [f"This return is far below that of {standing.baseline}."]
    if config.steps < usual:
        lines.append(
            f"The run may be too short: it had {config.steps:,} steps, and the settings suit {usual:,}."
        )
    if advice := registry.entry(run.env_id).advice.get(control):
        lines.append(advice)
    return " ".join(lines)
