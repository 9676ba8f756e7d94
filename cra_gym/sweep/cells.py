"""The work of one cell. It is the same function in a local process and on a Ray worker."""

import sys
from contextlib import chdir
from typing import Any

from cra_gym.cars.leads import LEADS
from cra_gym.envs.catalog import environment_for
from cra_gym.evaluation import run_episodes
from cra_gym.runs.named import with_learned_attacker
from cra_gym.traces import load_trace

Result = dict[str, Any]  # a summary, or {"note": why the cell failed}


def run_cell(work: dict[str, Any], folder: str) -> Result:
    """Seed s runs the episodes s * episodes and on, so that different seeds share none."""
    try:
        with chdir(folder):
            if folder not in sys.path:
                sys.path.append(folder)
            env_id, keywords = environment_for(work["plant"])
            keywords |= {
                **work["environment"],
                **{key: work[key] for key in ("architecture", "timing", "attacker", "shield")},
            }
            keywords |= {
                key: None for key in ("attacker", "shield", "disturbance") if keywords.get(key) == "none"
            }
            if keywords.get("lead", LEADS[0]) not in LEADS:
                keywords["lead"] = load_trace(keywords["lead"], **work["trace"])
            keywords = with_learned_attacker(env_id, keywords)
            count = work["episodes"]
            return run_episodes(
                work["controller"], env_id, episodes=count, seed=work["seed"] * count, **keywords
            ).summary()
    except (
        Exception,
        SystemExit,
    ) as error:  # a user's controller may raise anything, and the other cells go on
        return {"note": f"{type(error).__name__}: {error}"}
