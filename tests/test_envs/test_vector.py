"""The native vector environments against Gymnasium's and Stable-Baselines3's own, over single ones."""

import os
import shutil
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from reference import HIGHWAY

import cra_gym
from cra_gym.architectures import ARCHITECTURES

COUNT = 19  # more than one block of lanes, and not a whole number of them


class Moody:
    """A Python attacker with state and random draws of its own."""

    def reset(self):
        self.mood = 0.0

    def __call__(self, view):
        self.mood += view.rng.normal()
        return [self.mood] if self.mood > 1 else None


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert set(theirs) <= set(ours) and not any(
            ours[key].any() for key in set(ours) - set(theirs) if key[0] == "_"
        )
        for key in theirs:
            mask = theirs.get(f"_{key}") if isinstance(theirs[key], np.ndarray) else None
            assert_same(*((side[key] if mask is None else side[key][mask]) for side in (ours, theirs)))
    elif isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    else:
        assert np.array_equal(ours, theirs) and getattr(ours, "dtype", None) == getattr(
            theirs, "dtype", getattr(ours, "dtype", None)
        )


def compare(env_id, mode, epochs=130, **keywords):
    native = gym.make_vec(env_id, COUNT, autoreset_mode=mode, max_episode_steps=55, **keywords)
    plain = gym.vector.SyncVectorEnv(
        [lambda: gym.make(env_id, max_episode_steps=55, **deepcopy(keywords))] * COUNT, autoreset_mode=mode
    )
    assert native.observation_space == plain.observation_space and native.action_space == plain.action_space
    assert not isinstance(native, gym.vector.SyncVectorEnv) and native.metadata["autoreset_mode"] == mode
    assert_same(native.reset(seed=7), plain.reset(seed=7))
    random, ends = np.random.default_rng(0), 0
    for _ in range(epochs):
        actions = random.uniform(0, 1.2, native.action_space.shape).astype(np.float32)
        results = native.step(actions)
        assert_same(results, plain.step(actions))
        done = results[2] | results[3]
        ends += done.sum()
        if mode == AutoresetMode.DISABLED and done.any():
            assert_same(*(envs.reset(options={"reset_mask": done}) for envs in (native, plain)))
    assert ends >= COUNT


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_vector_and_single_agree_bit_for_bit(highway, architecture, mode):
    shield = None if architecture == "none" or mode == AutoresetMode.SAME_STEP else "project"
    compare(
        highway, mode, architecture=architecture, shield=shield, lead="brake" if shield is None else "traffic"
    )


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (
            "CRA/StopAndGoACC-v0",
            {"lead": cra_gym.Trace([0, 1, 2, 3, 4], [0, 3, 4, 1, 0]), "attacker": "ambush"},
        ),
        (
            "CRA/StopAndGoACC-v1",
            {"attacker": "worst_case", "budget": 1, "cost": "uncertified", "shield": None},
        ),
        ("CRA/HighwayACC-v1", {"sensors": "radar", "sensor_errors": "replay"}),
        (
            HIGHWAY,
            {"sensors": "radar", "sensor_errors": lambda view: view.rng.uniform(-1.02, 1, 3) * view.bounds},
        ),
        ("CRA/PaperACC-v0", {}),
        ("CRA/Plant-v0", {"plant": "two_tanks", "shield": "rescale"}),
        (
            HIGHWAY,
            {
                "attacker": Moody(),
                "lead": lambda view: view.rng.uniform(-4.02, 4),
                "architecture": "bft++",
                "restoration": "replay",
            },
        ),
    ],
)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_they_agree_for_every_id_and_for_python_objects(env_id, keywords, mode):
    compare(env_id, mode, epochs=70, **keywords)


def test_returned_arrays_are_never_overwritten(highway):
    for env, action in (
        (gym.make_vec(highway, 4, max_episode_steps=3), np.ones((4, 1))),
        (gym.make(highway), np.ones(1)),
    ):
        kept = [env.reset(seed=0), env.step(action)]
        copies = deepcopy(kept)
        for _ in range(9):
            env.step(action)
        env.reset()
        assert_same(kept, copies)


def test_bad_vector_input_changes_nothing(highway):
    envs, twin = gym.make_vec(highway, 3), gym.make_vec(highway, 3)
    envs.reset(seed=[4, 9, 2]), twin.reset(seed=[4, 9, 2])
    for actions, message in (([[0], [0], [np.nan]], r"nan at \[2, 0\]"), (np.zeros(3), r"shape \(3, 1\)")):
        with pytest.raises(ValueError, match=message):
            envs.step(actions)
    with pytest.raises(ValueError, match="reset_mask"):
        envs.reset(options={"reset_mask": np.array([0, 1, 0])})
    assert_same(envs.step(np.ones((3, 1))), twin.step(np.ones((3, 1))))


def test_gymnasiums_vector_wrappers_work(highway):
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(highway, 3))
    envs.reset(seed=0)
    results = [envs.step(np.zeros((3, 1))) for _ in range(600)]
    assert results[-1][3].all() and results[-1][4]["episode"]["r"] == pytest.approx(
        sum(result[1] for result in results)
    )


@pytest.mark.parametrize("sensors", [None, "radar"])
def test_the_sb3_vec_env_matches_dummy_vec_env(highway, sensors):
    env_util = pytest.importorskip("stable_baselines3.common.env_util")
    keywords = {"shield": None, "lead": "brake", "max_episode_steps": 48, "sensors": sensors}
    keywords["numpy_info"] = bool(sensors)
    native = cra_gym.SB3VecEnv(highway, 5, seed=3, **keywords)
    plain = env_util.make_vec_env(lambda: gym.make(highway, **keywords), 5, seed=3)
    for envs in (native, plain):
        envs.set_options([{}, {"state": [30, 10, 99]}, {}, {}, {}])
    assert_same(native.reset(), plain.reset())
    endings = set()
    for _ in range(150):
        *ours, our_infos = native.step(np.ones((5, 1), np.float32))
        *theirs, their_infos = plain.step(np.ones((5, 1), np.float32))
        assert_same(ours, theirs)
        for mine, reference in zip(our_infos, their_infos, strict=True):
            if "episode" in reference:
                episode, expected = mine.pop("episode"), reference.pop("episode")
                assert (episode["r"], episode["l"], episode["cost"]) == pytest.approx(
                    (expected["r"], expected["l"], mine["cost"])
                )
                endings.add(mine["TimeLimit.truncated"])
            assert set(mine) == set(reference)
            assert_same(mine, reference)
    assert endings == {True, False}
    assert_same(native.reset(), plain.reset())  # a seed serves one reset


@pytest.mark.parametrize("context", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.long
def test_worker_processes(context):
    native = gym.make_vec(HIGHWAY, 2)
    single = gym.make(HIGHWAY)
    single.reset(), single.step(np.ones(1))  # compiled once here, so that the workers find it
    workers = gym.make_vec(HIGHWAY, 2, vectorization_mode="async", vector_kwargs={"context": context})
    assert_same(native.reset(seed=0), workers.reset(seed=0))
    assert_same(native.step(np.ones((2, 1))), workers.step(np.ones((2, 1))))
    workers.close()


@pytest.mark.long
def test_an_install_where_nothing_can_be_written(tmp_path):
    root = Path(cra_gym.__file__).parent.parent
    for package in ("cra_gym", "shields"):
        shutil.copytree(root / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()  # a file in the folder's place stops root too
    nowhere = str(tmp_path / "shields" / "__pycache__" / "cache")
    environment = {
        **os.environ,
        **dict.fromkeys(["HOME", "XDG_CACHE_HOME", "CRA_GYM_CACHE", "NUMBA_CACHE_DIR"], nowhere),
    }
    program = (
        "import gymnasium, cra_gym; env = gymnasium.make('CRA/HighwayACC-v0', plant={'mass': 900});"
        "print(cra_gym.__file__, env.reset(seed=0)[1]['certified'])"
    )
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert result.stdout.split() == [str(tmp_path / "cra_gym" / "__init__.py"), "True"], result.stderr
