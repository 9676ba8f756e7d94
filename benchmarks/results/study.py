"""The trainings and searches behind the results. Each is kept in a folder, so that a stopped study goes on."""

import json
import sys
import time
from functools import cache
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import idm_search

import cra_gym
from cra_gym.evaluation import run_episodes
from cra_gym.red_team import ENV_ID as RED_TEAM
from cra_gym.runs.config import RED_TEAM_STEPS, Config
from shields.files import write_atomically

HIGHWAY = "CRA/HighwayACC-v1"
SEEDS, MODES = (0, 1, 2), ("project", "replace", "rescale")
FIRST_TEST_SEED = 1_000_000  # no training, search or tuning used these
STEPS = Config.of(env_id=HIGHWAY).steps

_LAGRANGIAN = {"shield": None, "algorithm": "ppo_lagrangian"}
# By folder: the name on the page, and the arguments of `train`.
LEARNERS = {
    "shielded": ("PPO", {"shield": "project"}),
    "penalty": ("PPO, with a penalty of 1,000", {"shield": None}),
    "lagrangian": ("PPO-Lagrangian, on violations", _LAGRANGIAN | {"hyperparameters": {"cost_limit": 0.003}}),
    "dense": (
        "PPO-Lagrangian, on the certified set",
        _LAGRANGIAN | {"cost": "uncertified", "hyperparameters": {"cost_limit": 1.0}},
    ),
}


class Study:
    def __init__(self, folder, scale):
        self.folder, self.scale = Path(folder), scale

    def scaled(self, count, least=1):
        return max(least, round(count * self.scale))

    def trained(self, name, steps, env_id, **keywords):
        folder, steps = self.folder / name, self.scaled(steps)
        if not (folder / "config.json").exists():
            print(f"training {folder}", file=sys.stderr)
            return cra_gym.train(folder, env_id, steps=steps, progress=False, **keywords)
        given = {
            name: keywords[name] for name in ("algorithm", "seed", "hyperparameters") if name in keywords
        }
        if cra_gym.load_run(folder).config != Config.of(steps=steps, env_id=env_id, **given):
            raise ValueError(f"{folder} was trained with other settings; choose another --folder")
        return cra_gym.resume(folder, progress=False)

    def learner(self, kind, seed):
        return self.trained(f"{kind}-{seed}", STEPS, HIGHWAY, seed=seed, **LEARNERS[kind][1])

    def learners(self, kind):
        return [self.learner(kind, seed) for seed in SEEDS]

    def attacker(self, name, **keywords):
        return self.trained(name, RED_TEAM_STEPS, RED_TEAM, target=HIGHWAY, **keywords)

    def search(self, shield, feedforward):
        generations = self.scaled(idm_search.GENERATIONS)
        path = self.folder / f"idm-{shield}-{'feedforward' if feedforward else 'plain'}-{generations}.json"
        if not path.exists():
            print(f"searching for {path}", file=sys.stderr)
            began = time.process_time()
            found = idm_search.search(shield, feedforward, generations)
            write_atomically(path, json.dumps(found | {"cpu_seconds": time.process_time() - began}))
        return json.loads(path.read_text())

    def prepare(self, workers):
        """The long work, with one core for each piece."""
        with get_context("spawn").Pool(workers) as pool:
            pool.starmap(self.learner, product(LEARNERS, SEEDS), chunksize=1)
            pool.starmap(self.search, product(MODES, (False, True)), chunksize=1)

    @cache  # noqa: B019  (there is one study, and it lives as long as the process)
    def test(self, controller, episodes=2000, env_id=HIGHWAY, **keywords):
        return run_episodes(
            controller, env_id, episodes=self.scaled(episodes, 2), seed=FIRST_TEST_SEED, **keywords
        )


def total(runs, column):
    return sum(row[column] for run in runs for row in run.log)


def markdown(headings, *rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, ["---"] * len(headings), *rows))
