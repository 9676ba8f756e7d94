import json
import multiprocessing
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import cra_gym
from cra_gym import Attacker, Highway, Status, Trace, load_run, resume, train
from cra_gym.architectures import ARCHITECTURES
from cra_gym.commands import main
from cra_gym.evaluation import run_episodes
from cra_gym.runs.config import Config
from cra_gym.training import next_folder
from cra_gym.training.models import build_model, policy_of
from cra_gym.training.state import restore_state, save_state

OFF_POLICY = {"learning_starts": 32, "batch_size": 16, "gradient_steps": 1, "net_arch": [8]}
SMALL = {"ppo": {"n_steps": 8, "batch_size": 32, "n_epochs": 1, "net_arch": [8]}}
SMALL |= {"sac": OFF_POLICY, "td3": OFF_POLICY}


def quick(folder, *arguments, algorithm="ppo", steps=64, **keywords):
    small = {"num_envs": 4, "hyperparameters": SMALL[algorithm], "progress": False}
    return train(folder, *arguments, algorithm=algorithm, steps=steps, **small | keywords)


def weights(policy):
    return np.concatenate([layer.ravel() for layer in policy.layers])


def tensors(value):
    if isinstance(value, dict):
        return [tensor for entry in value.values() for tensor in tensors(entry)]
    return [value] if isinstance(value, torch.Tensor) else []


def test_ppo_learns_and_never_violates(tmp_path):
    run = train(tmp_path, steps=24_000, num_envs=16, progress=False)
    before = run_episodes(policy_of(build_model()), episodes=30).returns.mean()
    assert run_episodes(run.controller, episodes=30).returns.mean() > 1.5 * before
    assert sum(row["violations"] for row in run.log) == 0 < sum(row["episodes"] for row in run.log)


@pytest.mark.parametrize("algorithm", SMALL)
def test_one_seed_gives_one_result(tmp_path, algorithm):
    a, b, c = (quick(tmp_path / str(i), algorithm=algorithm, seed=seed) for i, seed in enumerate((1, 1, 2)))
    np.testing.assert_array_equal(weights(a.controller), weights(b.controller))
    assert not np.array_equal(weights(a.controller), weights(c.controller))


@pytest.mark.parametrize("algorithm", SMALL)
def test_the_saved_state_and_policy_are_the_models(tmp_path, algorithm):
    model, other = (
        build_model(config=Config.of(algorithm, s, 1, 4, 1, False, SMALL[algorithm])) for s in (0, 1)
    )
    model.learn(96)
    save_state(tmp_path / "a", model, [])
    restore_state(tmp_path / "a", other)
    assert other.num_timesteps == 96
    for a, b in zip(tensors(model.get_parameters()), tensors(other.get_parameters()), strict=True):
        assert torch.equal(a, b)
    if algorithm == "ppo":
        assert vars(other.env.ret_rms) == vars(model.env.ret_rms)
    else:
        for name, value in vars(model.replay_buffer).items():
            np.testing.assert_equal(getattr(other.replay_buffer, name), value)
    if algorithm == "sac":
        assert other.log_ent_coef == model.log_ent_coef != 0
    observations = np.random.default_rng(0).normal(size=(50, 5)).astype(np.float32)
    expected = model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(policy_of(model)(observations), expected, atol=1e-5)


@pytest.mark.parametrize(("algorithm", "steps"), [("ppo", 3200), ("sac", 480)])
def test_a_killed_run_resumes_with_nothing_finished_lost(tmp_path, algorithm, steps):
    settings = [f"{name}={json.dumps(value)}" for name, value in SMALL[algorithm].items()]
    command = f"train --quiet --algorithm {algorithm} --steps {steps} --num-envs 4 --checkpoint-every 96"
    arguments = [*command.split(), "-o", str(tmp_path), "--set", *settings]
    process = multiprocessing.get_context("fork").Process(target=main, args=[arguments])  # no second import
    process.start()
    try:
        while not any(tmp_path.glob("checkpoints/*.npz")):
            assert process.is_alive()
            time.sleep(0.005)
    finally:
        process.kill()
        process.join()
    killed = load_run(tmp_path)
    assert not killed.finished
    rows, state = (tmp_path / "log.csv").read_text(), torch.load(tmp_path / "state.pt", weights_only=True)
    policies = {file: file.read_bytes() for file in tmp_path.glob("checkpoints/*.npz")}

    assert main(["train", "--resume", str(tmp_path), "--quiet"]) == 0
    run = load_run(tmp_path)
    assert run.finished and sum(row["epochs"] for row in run.log) == steps
    assert run.checkpoints == [row["steps"] for row in run.log]
    assert (tmp_path / "log.csv").read_text().startswith(rows)
    assert all(file.read_bytes() == content for file, content in policies.items())
    if algorithm == "sac":
        early = state["buffer"]["observations"]
        late = torch.load(tmp_path / "state.pt", weights_only=True)["buffer"]["observations"]
        assert len(late) == steps // 4 and torch.equal(late[: len(early)], early)


def test_a_kill_between_the_last_writes_is_mended(tmp_path):
    expected = weights(quick(tmp_path).controller)
    shutil.rmtree(tmp_path / "checkpoints")
    (tmp_path / "log.csv").unlink()
    run = resume(tmp_path, progress=False)
    np.testing.assert_array_equal(weights(run.controller), expected)
    assert [row["steps"] for row in run.log] == [64]


def test_two_processes_cannot_share_a_run(tmp_path):
    from filelock import FileLock

    quick(tmp_path)
    with FileLock(tmp_path / ".lock"), pytest.raises(OSError, match="another process"):
        resume(tmp_path)


@pytest.mark.parametrize("skip", [False, True])
def test_the_log_counts_what_happened(tmp_path, skip):
    # Each episode is one cycle: 10 corrupted epochs, 5 of restart, and 30 normal ones.
    keywords = {"attacker": "worst_case", "max_episode_steps": 45, "skip_uncontrolled": skip}
    steps = 4 * 8 * (31 if skip else 45)
    (row,) = quick(tmp_path, steps=steps, **keywords).log
    assert (row["epochs"], row["episodes"], row["violations"]) == (32 * 45, 32, 0)
    assert (row["availability"], row["agent_share"]) == pytest.approx((40 / 45, 30 / 45))


def test_the_log_tells_the_shields_work_from_its_absence(tmp_path):
    (shielded,), (bare,) = (
        quick(tmp_path / str(shield), steps=800, lead="brake", shield=shield).log
        for shield in ("project", None)
    )
    assert shielded["violations"] == 0 < shielded["interventions"]
    assert bare["interventions"] == 0 < bare["violations"]


def test_skipping_gives_the_same_episode_in_fewer_steps():
    def play(env):
        env.reset(seed=4)
        steps = []
        while not (steps and steps[-1][3]):
            steps.append(env.step(np.array([0.3], np.float32)))
        return steps

    plain = play(gym.make("CRA/HighwayACC-v0"))
    skipped = play(cra_gym.SkipUncontrolled(gym.make("CRA/HighwayACC-v0")))
    assert sum(step[4]["epochs"] for step in skipped) == len(plain) > len(skipped)
    assert sum(step[1] for step in skipped) == pytest.approx(sum(step[1] for step in plain))
    assert min(step[4]["min_h"] for step in skipped) == min(step[4]["min_h"] for step in plain)
    asked = np.cumsum([step[4]["epochs"] for step in skipped])[:-1]
    assert {plain[epoch][4]["status"] for epoch in asked} == {Status.NORMAL, Status.CORRUPTED}


def test_a_moved_run_opens_without_the_files_it_was_made_from(tmp_path):
    shutil.copy(Path(cra_gym.__file__).parent / "plants" / "room.toml", tmp_path / "mine.toml")
    (tmp_path / "lead.csv").write_text("time (s),speed (m/s)\n0,20\n1,21\n2,22\n0,10\n1,11\n")
    trace = cra_gym.load_trace(tmp_path / "lead.csv")
    quick(
        tmp_path / "a" / "plant",
        "CRA/Plant-v0",
        plant=tmp_path / "mine.toml",
        architecture="none",
        shield=None,
    )
    quick(tmp_path / "a" / "trace", lead=tmp_path / "lead.csv")
    for name in ("mine.toml", "lead.csv"):
        (tmp_path / name).unlink()
    (tmp_path / "a").rename(tmp_path / "b")
    for name in ("plant", "trace"):
        run = load_run(tmp_path / "b" / name)
        assert len(run_episodes(run.controller, run.env_id, episodes=2, **run.keywords)) == 2
    assert isinstance(run.keywords["lead"], Trace) and run.keywords["lead"] == trace
    assert main(["check", str(run.folder / "certificate.json")]) == 0


def test_built_in_objects_are_stored_and_users_own_are_asked_for(tmp_path):
    objects = {
        "attacker": Attacker(when="schedule", schedule=[3, 9]),
        "architecture": ARCHITECTURES["yolo"],
        "timing": {"normal": 45},
        "plant": Highway(set_speed=25),
    }
    quick(tmp_path, lead=lambda view: 0.0, **objects)
    assert load_run(tmp_path).controller(np.zeros(5)).shape == (1,)
    with pytest.raises(ValueError, match="pass it again"):
        _ = load_run(tmp_path).keywords
    assert load_run(tmp_path, lead="brake").keywords == objects | {"lead": "brake"}


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_run_folder_cannot_run_code(tmp_path):
    run, trap = quick(tmp_path / "run"), Trap(tmp_path / "sprung")
    (policy,) = run.folder.glob("checkpoints/*.npz")
    np.savez(policy, squashed=False, layer0=np.array([trap], object))
    with pytest.raises(ValueError, match="damaged"):
        _ = load_run(run.folder).controller
    policy.unlink()
    torch.save(trap, run.folder / "state.pt")
    with pytest.raises(ValueError, match="damaged"):
        resume(run.folder)
    assert not trap.path.exists()
    pickle.loads(pickle.dumps(trap))
    assert trap.path.exists()


def test_nothing_is_overwritten(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["train", "--steps", "8", "--num-envs", "2", "--set", "n_steps=4", "batch_size=8"]
    assert main(command) == main(command) == 0
    assert load_run("runs/ppo-1").finished and load_run("runs/ppo-2").finished
    assert main([*command, "-o", "runs/ppo-1"]) == main([*command, "-o", "runs"]) == 2
    assert "--resume runs/ppo-1" in capsys.readouterr().err


def test_a_newer_configuration_is_refused(tmp_path):
    path = quick(tmp_path).folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 3}))
    with pytest.raises(ValueError, match="reads versions 1 and 2"):
        load_run(tmp_path)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--steps 0", "steps: expected"),
        ("--seed -1", "seed: expected"),
        ("--set gama=0.9", "valid: learning_rate, gamma"),
        ("--set gamma=NaN", "gamma: expected"),
        ("--set gamma", "NAME=VALUE"),
        ("--attacker wrost", "worst_case"),
        ("--drives-lead", "--red-team"),
        ("--red-team imd", "valid: idm"),
        ("--resume nowhere", "no run folder"),
        ("--resume nowhere --steps 5", "leave out --steps"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["train", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_without_the_extra_runs_open_and_train_says_what_to_install(tmp_path):
    quick(tmp_path / "run")
    program = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, tqdm=None, filelock=None)
import cra_gym.commands
cra_gym.load_run("run").controller([0] * 5)
print(cra_gym.commands.main(["train"]), cra_gym.commands.main(["demo"]))
"""
    result = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout.split() == ["2", "2"] and result.stderr.count('pip install ".[train]"') == 2


def test_trainings_that_start_together_get_folders_of_their_own(tmp_path):
    first = next_folder(tmp_path, "ppo")
    program = (
        f"from cra_gym.runs.numbering import next_folder; print(next_folder({str(tmp_path)!r}, 'ppo').name)"
    )
    other = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(next_folder, tmp_path, "ppo").result().name == other.stdout.strip() == "ppo-2"
    assert first == next_folder(tmp_path, "ppo") == tmp_path / "ppo-1" and not any(tmp_path.iterdir())
