"""What other libraries ask of an environment. tests/clients has those that are not always installed."""

import copy
import json
import pickle
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from reference import HIGHWAY, HIGHWAY_V1
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecVideoRecorder

import cra_gym
from cra_gym import Architecture, Attacker, Highway, Phase, Plant, SB3VecEnv, Status, Trace

SHORT = Trace([0, 0.5], [20, 21])
FULL = np.ones((4, 1), np.float32)


class Counting:
    """It intrudes for 20 epochs of 100, and swings the lead, by a count of its own."""

    def reset(self):
        self.count = 0

    def __call__(self, view):
        self.count += 1
        return [2.0] if 1 <= self.count % 50 <= 10 else None

    def lead(self, view):
        return np.sin(self.count / 7)


def by_gymnasium(mode):
    def infos(**keywords):
        envs = gym.make_vec(HIGHWAY_V1, 4, vectorization_mode=mode, **keywords)
        envs.reset(seed=0)
        return [envs.step(FULL)[4] for _ in range(100)]

    return infos


def by_sb3(**keywords):
    envs = make_vec_env(HIGHWAY_V1, 4, seed=0, env_kwargs=keywords)
    envs.reset()
    steps = [envs.step(FULL)[3] for _ in range(100)]
    return [
        {key: np.array([info[key] for info in step]) for key in ("status", "disturbance")} for step in steps
    ]


@pytest.mark.parametrize("infos", [by_gymnasium("sync"), by_gymnasium("vector_entry_point"), by_sb3])
def test_each_environment_has_its_own_attacker_and_lead(infos):
    player = Counting()
    steps = infos(attacker=player, lead=player.lead)
    assert (sum(step["status"] == Status.CORRUPTED for step in steps) == 20).all()
    swings = np.array([step["disturbance"][:, 0] for step in steps])
    assert pytest.approx(np.tile(np.sin(np.arange(1, 101) / 7), (4, 1))) == swings.T


def test_an_environment_that_runs_alone_keeps_the_users_object():
    player = Counting()
    earlier, later = (gym.make(HIGHWAY, attacker=player) for _ in range(2))
    for env, epochs in ((earlier, 3), (later, 5)):
        env.reset(seed=0)
        for _ in range(epochs):
            env.step([0.0])
        assert player.count == epochs
    earlier.step([0.0])
    assert player.count == 5
    player.lock = threading.Lock()
    with pytest.warns(UserWarning, match="Counting cannot be copied"):
        gym.make(HIGHWAY, attacker=player).reset()


def test_the_attacker_can_be_set_and_other_keywords_say_that_they_cannot():
    env, envs = gym.make(HIGHWAY_V1, attacker=None), SB3VecEnv(HIGHWAY_V1, 4, attacker=None)
    env.set_wrapper_attr("attacker", "worst_case")
    envs.env_method("set_wrapper_attr", "attacker", "worst_case", indices=[1])
    env.reset(), envs.reset()
    assert env.step([0.0])[4]["status"] == Status.CORRUPTED
    assert [info["status"] == Status.CORRUPTED for info in envs.step(FULL)[3]] == [False, True, False, False]
    for setter in (env.set_wrapper_attr, envs.set_attr):
        with pytest.raises(AttributeError, match="lead is fixed"):
            setter("lead", "brake")
        setter("mine", 3)
    assert env.get_wrapper_attr("mine") == 3 == envs.get_attr("mine")[0]
    for made in (env.unwrapped, envs, gym.make_vec(HIGHWAY_V1, 2).unwrapped):
        with pytest.warns(UserWarning, match="lead is fixed"):
            made.lead = "brake"


def test_an_option_that_is_ignored_gets_a_warning():
    for env in (gym.make(HIGHWAY), gym.make_vec(HIGHWAY, 2)):
        with pytest.warns(UserWarning, match="ignores 'start'"):
            env.reset(options={"start": [25, 25, 10]})


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, SB3VecEnv])
@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_keyword_is_both_errors(make, kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'; valid: .*attacker"):
        make(HIGHWAY, frameskip=1)


def layout(info):
    return {key: (type(value), np.shape(value), np.asarray(value).dtype) for key, value in info.items()}


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (HIGHWAY, {}),
        (HIGHWAY_V1, {"sensors": "radar", "lead": SHORT}),
        ("CRA/StopAndGoACC-v1", {"numpy_info": False}),
        ("CRA/PaperACC-v0", {"numpy_info": True}),
        ("CRA/RedTeam-v0", {"target": HIGHWAY_V1}),
    ],
)
@pytest.mark.parametrize("wrap", [lambda env: env, cra_gym.SkipUncontrolled])
def test_reset_and_step_give_the_same_keys_and_types(env_id, keywords, wrap):
    env = wrap(gym.make(env_id, **keywords))
    first = env.reset(seed=0)[1]
    assert all(layout(env.step(env.action_space.sample())[4]) == layout(first) for _ in range(40))
    assert (first["status"], first["cost"], first["intervened"]) == (Status.NORMAL, 0, False)
    if "Paper" not in env_id:
        assert first["min_h"] == pytest.approx(first["state"][2] - 2)


def test_the_codes_of_v1_read_as_before():
    env = gym.make(HIGHWAY_V1, lead=SHORT, attacker="worst_case")
    env.reset(seed=0)
    *earlier, last = (env.step([0.0])[4] for _ in range(5))
    for info in (last, copy.deepcopy(last), pickle.loads(pickle.dumps(last))):
        assert all(isinstance(value, np.generic | np.ndarray) for value in info.values())
        status, reason = info["status"], info["truncation_reason"]
        assert (status.name, Status(status), {Status.CORRUPTED: 1}[status]) == (
            "CORRUPTED",
            Status.CORRUPTED,
            1,
        )
        assert reason == "the trace ended" == f"{reason}" and reason == 2 and reason != "another"
    assert not any(info["truncation_reason"] for info in earlier)
    plain = gym.make(HIGHWAY_V1, numpy_info=False).reset(seed=0)[1]
    assert (
        plain["status"] is Status.NORMAL and plain["certified"] is True and "truncation_reason" not in plain
    )


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
@pytest.mark.parametrize(("env_id", "keywords"), [(HIGHWAY_V1, {}), (HIGHWAY, {"numpy_info": True})])
def test_info_becomes_tensors(mode, env_id, keywords):
    import torch

    envs = gym.wrappers.vector.NumpyToTorch(
        gym.make_vec(env_id, 4, vectorization_mode=mode, lead=SHORT, **keywords)
    )
    infos = [envs.reset(seed=0)[1], *(envs.step(torch.ones(4, 1))[4] for _ in range(7))]
    assert all(isinstance(value, torch.Tensor) for info in infos for value in info.values())
    assert [int(info["truncation_reason"][0]) for info in infos] == [0, 0, 0, 0, 0, 2, 0, 0]
    assert infos[1]["certified"].dtype == torch.bool


def own_plant():
    return Plant(
        epoch=0.25,
        states={"x": (None, 2)},
        inputs={"u": (1, 3)},
        dynamics={"x": "u - sin(x)/(3 + cos(x))"},
        safe=["x <= 1"],
        start={"x": (-9, -8)},
        reward="x/3 - u",
    )


BARE = {"architecture": "none", "shield": None}
PHASES = (Phase(Status.RESTART, 2), Phase(Status.SC, 3, name="calm"))


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (HIGHWAY_V1, {"attacker": Attacker(when="schedule", schedule=[3], length=2)}),
        (HIGHWAY_V1, {"architecture": Architecture("mine", 3, PHASES, 20), "attacker": "worst_case"}),
        ("CRA/StopAndGoACC-v1", {"plant": Highway(set_speed=np.float64(22))}),
        (HIGHWAY, {"lead": Trace([0, 9, 9, 20], [20, 25, 8, 9]), "certificate": ...}),
        (HIGHWAY, {"lead": Path(__file__).parent.parent / "cases" / "traces" / "newest_first.csv"}),
        ("CRA/Plant-v0", {"plant": own_plant(), **BARE}),
        ("CRA/Plant-v0", {"plant": Highway(lag=0.5)}),
        ("CRA/Plant-v0", {"plant": cra_gym.PaperPlant()}),
    ],
)
def test_a_spec_with_objects_survives_json(env_id, keywords):
    keywords = {key: gym.make(env_id).unwrapped.certificate if v is ... else v for key, v in keywords.items()}
    env = gym.make(env_id, **keywords)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert env.unwrapped.spec.kwargs == keywords
    runs = [[e.reset(seed=1)[0], *(np.hstack(e.step([0.5])[:2]) for _ in range(20))] for e in (env, again)]
    assert np.array_equal(np.hstack(runs[0]), np.hstack(runs[1]))
    assert json.loads(gym.make_vec(env_id, 2, **keywords).spec.to_json())["kwargs"].keys() > keywords.keys()


def test_a_spec_names_the_object_that_it_cannot_save():
    with pytest.raises(TypeError, match="attacker cannot be saved as JSON: it holds a Counting"):
        gym.make(HIGHWAY, attacker=Counting()).spec.to_json()


def test_sb3s_video_and_attributes(tmp_path):
    envs = SB3VecEnv(HIGHWAY_V1, 2, render_mode="rgb_array", plant={"epoch": 0.05})
    recorder = VecVideoRecorder(envs, str(tmp_path), lambda step: step == 0, video_length=2)
    recorder.reset()
    for _ in range(3):
        recorder.step(FULL[:2])
    recorder.close()
    assert envs.render().ndim == 3 and recorder.frames_per_sec == 20 and list(tmp_path.glob("*.mp4"))
    assert envs.get_attr("certificate", 0) == [envs.get_attr("shield")[1].certificate]
    assert gym.make(envs.get_attr("spec")[0]).unwrapped.certificate == envs.certificate


@pytest.mark.parametrize(
    ("plant", "rate"), [("highway", 10), ("pendulum", 100), ("room", 1), (own_plant(), 4)]
)
def test_frames_come_in_real_time(plant, rate):
    keywords = {"plant": plant, **BARE}
    made = [make("CRA/Plant-v0", **keywords) for make in (gym.make, gym.make_vec, SB3VecEnv)]
    assert [env.metadata["render_fps"] for env in made] == [rate] * 3


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (HIGHWAY_V1, {"sensors": "radar"}),
        ("CRA/Plant-v0", {"plant": "two_tanks"}),
        ("CRA/Plant-v0", {"plant": "room"}),
    ],
)
def test_units_convert_as_the_environment_does(env_id, keywords):
    envs = gym.make_vec(env_id, 50, attacker=None, **BARE, **keywords)
    units, actions = envs.units, np.random.default_rng(0).uniform(-1.2, 1.2, envs.action_space.shape)
    envs.reset(seed=0)
    observations, *_, info = envs.step(actions)
    read = info.get("reading", info["state"])
    assert units.input(actions) == pytest.approx(info["input"])
    assert units.action(info["input"]) == pytest.approx(actions.clip(-1, 1))
    assert units.state(observations) == pytest.approx(read, abs=1e-4)
    features = units.observation(read[0])
    assert features == pytest.approx(observations[0, : len(features)], abs=1e-6)


def test_what_units_cannot_convert_is_named():
    units = gym.make(HIGHWAY).unwrapped.units
    assert units.state(units.observation([5, 90, 50])) == pytest.approx(
        [5, 90, 50]
    )  # the fourth entry is clipped
    for convert, value in ((units.action, [1, 2]), (units.input, [np.nan]), (units.state, [0, 0])):
        with pytest.raises(ValueError, match="expected"):
            convert(value)
    squared = Plant(
        epoch=1,
        states={"x": (-1, 1)},
        inputs={"u": (0, 1)},
        dynamics={"x": "u"},
        safe=["x"],
        observation=["x**2"],
    )
    with pytest.raises(ValueError, match="not affine"):
        gym.make("CRA/Plant-v0", plant=squared, **BARE).unwrapped.units.state([0, 0])


def test_a_wrapper_in_physical_units():
    env = cra_gym.PhysicalUnits(gym.make(HIGHWAY_V1, attacker=None, sensors="radar"))
    env.reset(options={"state": [25, 25, 900]})
    for wanted, applied in ((-3, -3), (0.7, 0.7), (5, 2)):
        seen, *_, info = env.step([wanted])
        assert info["input"] == pytest.approx([applied]) and (seen == info["reading"]).all() and seen[2] > 890
    assert (env.action_space.low, env.action_space.high) == (-6, 2) and seen in env.observation_space
    with pytest.raises(ValueError, match="PhysicalUnits wraps"):
        cra_gym.PhysicalUnits(env)


@pytest.mark.parametrize("vectorization", ["sync", "vector_entry_point"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_six_value_step_counts_every_violation(vectorization, mode):
    autoreset = {"autoreset_mode": mode}
    keywords = {"vector_kwargs": autoreset} if vectorization == "sync" else autoreset
    envs = cra_gym.VectorStepWithCost(gym.make_vec(HIGHWAY_V1, 4, vectorization, shield=None, **keywords))
    envs.reset(seed=0)
    costs, terminated = np.array([envs.step(FULL)[2:4] for _ in range(200)]).swapaxes(0, 1)
    assert costs.sum() > 4 and (costs == terminated).all()
    env = cra_gym.StepWithCost(gym.make(HIGHWAY_V1, shield=None))
    env.reset(options={"state": [5, 40, 3]})
    assert env.step([1.0])[1:5] == (-1000, 1, True, False)
