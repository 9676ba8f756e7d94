"""The return of a baseline on a run's own environment, and what a finished training says of its own beside that."""

import math
import warnings
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cra_gym import registry
from cra_gym.envs.keywords import SHAPING
from cra_gym.evaluation.running import run_episodes
from cra_gym.runs.config import RED_TEAM_STEPS, Config
from cra_gym.runs.run import Run
from cra_gym.typing import Controller

EPISODES = 100  # as `evaluate` runs by default, so that the figures agree
MOST_EPOCHS = 20_000  # of an episode that would otherwise last as long as its trace
FAR = 0.2  # of the baseline's return


class Standing(NamedTuple):
    own: float  # NaN if it cannot be told
    # `own` is from the training episodes, since the policy cannot run without its wrappers or torch.
    exploring: bool
    baseline: str
    baseline_return: float

    @property
    def far_below(self) -> bool:
        return self.own < self.baseline_return - FAR * abs(self.baseline_return)


def baseline_of(run: Run) -> tuple[str, float] | None:
    """Its name and mean return. None if the environment needs an id or Python objects that are not at hand."""
    if run.origin.missing or (entry := registry.find(run.env_id)) is None:
        return None
    if entry.attacks:
        return "random actions", _attackers_return(None, run)
    name = entry.rival
    return name, _mean_return(name, run)


def standing_of(run: Run) -> Standing | None:
    if (rival := baseline_of(run)) is None:
        return None
    try:
        policy = None if "wrappers" in run.stored_setup else run.controller
    except ValueError:  # its network needs torch
        policy = None
    if policy is None:
        returns = [row["return"] for row in run.log if math.isfinite(row["return"])]
        return Standing(returns[-1] if returns else math.nan, True, *rival)
    measure = _attackers_return if registry.attacks(run.env_id) else _mean_return
    return Standing(measure(policy, run), False, *rival)


def _keywords(run: Run, *left_out: str) -> dict[str, Any]:
    keywords = run.keywords | {"certificate": run.certificate}
    return {key: value for key, value in keywords.items() if key not in left_out}


def _mean_return(controller: Controller | str, run: Run) -> float:
    keywords = _keywords(run, "control", *SHAPING)
    if keywords.get("max_episode_steps", gymnasium.spec(run.env_id).max_episode_steps) in (None, -1):
        keywords["max_episode_steps"] = MOST_EPOCHS
    with warnings.catch_warnings(action="ignore"):
        return float(run_episodes(controller, run.env_id, episodes=EPISODES, **keywords).returns.mean())


def _attackers_return(policy: Controller | None, run: Run) -> float:
    with warnings.catch_warnings(action="ignore"):
        envs = gymnasium.make_vec(
            registry.spec_of(run.env_id), EPISODES, **{"target": "v0", **_keywords(run)}
        )
    envs.action_space.seed(0)
    (observations, _), returns, running = envs.reset(seed=0), np.zeros(EPISODES), np.ones(EPISODES, bool)
    for _ in range(MOST_EPOCHS):
        actions = envs.action_space.sample() if policy is None else policy(observations)
        observations, rewards, terminated, truncated, _ = envs.step(actions)
        returns += rewards * running
        if not (running := running & ~(terminated | truncated)).any():
            break
    return float(returns.mean())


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
    usual = min(usual, RED_TEAM_STEPS) if registry.attacks(run.env_id) else usual
    lines = [f"This return is far below that of {standing.baseline}."]
    if config.steps < usual:
        lines.append(
            f"The run may be too short: it had {config.steps:,} steps, and the settings suit {usual:,}."
        )
    if advice := registry.entry(run.env_id).advice.get(control):
        lines.append(advice)
    return " ".join(lines)
