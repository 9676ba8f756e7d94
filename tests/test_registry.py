"""Ids from outside the package: those of `cra_gym.register`, and those that `gym.register` derives from ours."""

import graphlib
import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import gymnasium as gym
import numpy as np
import pytest

import cra_gym
from cra_gym import registry
from cra_gym.commands import main
from cra_gym.evaluation import run_episodes
from cra_gym.plants.plant import Measures
from cra_gym.sweep.study import load_study

EXAMPLE = Path(__file__).parent.parent / "examples" / "boiler"
BOILER, V1 = "Lab/Boiler-v0", "CRA/HighwayACC-v1"
SETUP = {"plant": EXAMPLE / "boiler.toml", "architecture": "bft++", "timing": {"normal": 40}}
BRIEF = {"steps": 64, "num_envs": 2, "hyperparameters": {"n_steps": 32, "batch_size": 32}, "progress": False}


@pytest.fixture(autouse=True)
def forget_new_ids():
    known, path = set(gym.registry), list(sys.path)
    yield
    sys.path[:] = path
    sys.modules.pop("boiler", None)
    for env_id in gym.registry.keys() - known:
        del gym.registry[env_id]
        registry.ENTRIES.pop(env_id, None)


def half(observation):
    return [-0.3]


def by_a_loop(env, controller, seed=0):
    observation, total, inputs, ended = env.reset(seed=seed)[0], 0, [], False
    while not ended:
        observation, reward, terminated, truncated, info = env.step(controller(observation))
        total, ended = total + reward, terminated or truncated
        inputs.append(info["input"][0])
    return total, inputs


@pytest.mark.long
def test_the_example_goes_through_everything(tmp_path, monkeypatch, capsys):
    command = [sys.executable, "-W", "error::UserWarning", str(EXAMPLE / "use_boiler.py")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Certified starts: 64" in done.stdout and "for thermostat" in done.stderr
    page = (tmp_path / "report.html").read_text()
    assert "kilowatts" in page and "The plant at its least h" in page
    rows = json.loads((tmp_path / "sweep" / "results.json").read_text())["rows"]
    assert len(rows) == 8 and all(row["architecture"] == "bft++" and row["kilowatts"] > 0 for row in rows)
    violations = {(row["shield"], row["violations"]) for row in rows if row["controller"] == "full_throttle"}
    assert violations == {("project", 0), ("none", 10)}

    # This process has not registered the id. The run opens, and says what is missing.
    run = cra_gym.load_run(tmp_path / "agent")
    assert (run.env_id, run.config.steps, run.config.hyperparameters["gamma"]) == (BOILER, 20_000, 0.95)
    with pytest.raises(ValueError, match="import the module that registers it"):
        cra_gym.evaluate(run)
    monkeypatch.chdir(EXAMPLE)
    assert main(["evaluate", str(run.folder), "thermostat", "-e", f"boiler:{BOILER}", "--episodes", "2"]) == 0
    assert "kilowatts" in capsys.readouterr().out
    assert main(["train", "--resume", str(run.folder), "-e", f"boiler:{BOILER}"]) == 0
    assert main(["synthesize", "-e", BOILER, "-o", str(tmp_path / "proof.json")]) == 0
    assert gym.make(BOILER, certificate=tmp_path / "proof.json").unwrapped.certificate.cycle.normal == 40


def test_it_is_the_general_id_with_other_defaults():
    cra_gym.register(BOILER, **SETUP, max_episode_steps=50, measures={"power": lambda x, u: u[0]})
    total, inputs = by_a_loop(gym.make("CRA/Plant-v0", max_episode_steps=50, **SETUP), half)
    assert by_a_loop(pickle.loads(pickle.dumps(gym.make(BOILER))), half) == (total, inputs)
    episodes = run_episodes(half, BOILER, episodes=1)
    assert episodes.returns[0] == pytest.approx(total)
    assert episodes.summary()["power"] == episodes.measures["power"][0] == pytest.approx(np.mean(inputs))
    assert cra_gym.SB3VecEnv(BOILER, 2).settings.architecture.normal == 40


@pytest.mark.parametrize(
    ("given", "like"),
    [
        ({"architecture": "bft++"}, {"architecture": "bft++", "timing": {"normal": 40}}),
        ({"timing": {"corrupted": 1}}, {"architecture": "bft++", "timing": {"normal": 40, "corrupted": 1}}),
        ({"architecture": "reactive_restart"}, {}),
    ],
)
def test_the_ids_timing_goes_with_its_architecture(given, like):
    cra_gym.register(BOILER, **SETUP)
    own, general = (
        gym.make(BOILER, shield=None, **given),
        gym.make("CRA/Plant-v0", plant="room", shield=None, **like),
    )
    assert own.unwrapped.settings.architecture == general.unwrapped.settings.architecture


def test_the_ids_own_control_holds_everywhere(tmp_path):
    cra_gym.register(BOILER, **SETUP, control="rate", max_episode_steps=30)
    assert run_episodes(half, BOILER, episodes=1).returns[0] == pytest.approx(
        by_a_loop(gym.make(BOILER), half)[0]
    )
    run = cra_gym.train(tmp_path, BOILER, **BRIEF)
    assert run.keywords["control"] == run.controller.control == "rate"


def test_a_baseline_belongs_to_its_id():
    cra_gym.register(BOILER, **SETUP, baselines={"steady": half, "idm": "full_throttle"})
    assert cra_gym.evaluate("steady", episodes=1).setup["env_id"] == BOILER
    assert run_episodes("idm", BOILER, shield=None, episodes=2).violated.all()
    assert run_episodes("idm", episodes=1).env_id == "CRA/HighwayACC-v0"
    with pytest.raises(ValueError, match=f"steady drives {BOILER} only"):
        run_episodes("steady", V1)
    cra_gym.register("Lab/Kettle-v0", **SETUP, baselines={"steady": half})
    with pytest.raises(ValueError, match="name the id"):
        run_episodes("steady")


def test_a_plants_own_measure_is_reported():
    class Peak(Measures):
        def __init__(self, starts):
            self.peak = starts[:, 0].copy()

        def add(self, running, info):
            self.peak[running] = np.maximum(self.peak, info["state"][:, 0])[running]

        def results(self, min_h):
            return {"peak": self.peak}

    plant = cra_gym.Plant.load(SETUP["plant"])
    plant.measures = Peak
    report = cra_gym.evaluate("full_throttle", "CRA/Plant-v0", episodes=3, **SETUP | {"plant": plant})
    shielded, bare = (row["peak"] for row in report.summaries())
    assert shielded <= 85 < bare and "peak" in str(report)


@pytest.mark.parametrize(
    ("env_id", "keywords", "words"),
    [
        ("CRA/Boiler-v0", {}, "namespace CRA"),
        ("a:b", {}, "expected a name"),
        (BOILER, {"measures": {"a": 3}}, "measures.a: expected a function"),
        (BOILER, {"baselines": [half]}, "baselines"),
        (BOILER, {"training": {"gamma": 0.9}}, "training"),
        (BOILER, {"picture": "boiler.png"}, "picture: expected a function"),
        (BOILER, {"measures": {"violations": lambda x, u: 0}}, "a key 'violations' already"),
        (BOILER, {"measures": {"both": lambda x, u: [1, 2]}}, "measures.both: expected one number"),
        (BOILER, {"measures": {"lost": lambda x, u: None}}, "measures.lost: expected one number"),
        (BOILER, {"measures": {"a": lambda x: 0}}, r"expected a function of \(state, input\)"),
        (BOILER, {"baselines": {"a": dict}}, "pass an instance"),
        (BOILER, {"atacker": None}, "unexpected keyword argument 'atacker'"),
    ],
)
def test_bad_arguments_are_named(env_id, keywords, words):
    with pytest.raises(ValueError, match=words):
        cra_gym.register(env_id, **SETUP, **keywords)
        str(cra_gym.evaluate(half, env_id, episodes=1))


def test_a_study_reruns_when_the_module_or_its_plant_changes(tmp_path):
    study = shutil.copytree(EXAMPLE, tmp_path / "own") / "study.toml"
    keys = [load_study(study)[0].key]
    for name in ("boiler.py", "boiler.toml"):
        with study.with_name(name).open("a") as file:
            file.write("# changed\n")
        keys.append(load_study(study)[0].key)
    assert len(set(keys)) == 3
    with pytest.raises(ValueError, match=f'write "module:{BOILER}"'):
        load_study(study, BOILER)


@pytest.mark.parametrize(
    "use",
    [
        lambda name: cra_gym.evaluate("thermostat", name, episodes=1),
        lambda name: run_episodes("thermostat", name, episodes=1),
        lambda name: gym.make("CRA/RedTeam-v0", controller="thermostat", target=name),
        lambda name: cra_gym.SB3VecEnv(name),
    ],
)
def test_naming_the_module_brings_the_id_and_its_baselines(use, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    use(f"boiler:{BOILER}")
    assert registry.entry(BOILER).rival == "thermostat"


def test_a_folder_cannot_name_a_module(tmp_path):
    cra_gym.train(tmp_path, "CRA/RedTeam-v0", target=V1, **BRIEF)
    config = (tmp_path / "config.json").read_text()
    for name in (V1, "CRA/RedTeam-v0"):
        (tmp_path / "config.json").write_text(config.replace(name, f"this:{name}"))
        with pytest.raises(ValueError, match="module|may only be"):
            cra_gym.resume(tmp_path).keywords  # noqa: B018
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("base", "entry_point", "keywords", "controller"),
    [
        (V1, "cra_gym.envs.single:HighwayACCv1", {"architecture": "yolo", "lead": "brake"}, "tuned_idm"),
        ("CRA/PlatoonACC-v1", None, {"cars": 3, "lead": "brake"}, "ploeg"),
        ("CRA/Plant-v0", None, SETUP, "bang_bang"),
    ],
)
def test_an_id_that_gymnasium_derives(base, entry_point, keywords, controller, tmp_path):
    gym.register(
        "My/Own-v0", entry_point or gym.spec(base).entry_point, max_episode_steps=40, kwargs=keywords
    )
    own = cra_gym.evaluate(controller, "My/Own-v0", episodes=2)
    spelled_out = cra_gym.evaluate(controller, base, episodes=2, max_episode_steps=40, **keywords)
    assert own.summaries() == spelled_out.summaries()
    run = cra_gym.train(tmp_path / "own", "My/Own-v0", **BRIEF)
    assert run.config == cra_gym.train(tmp_path / "base", base, **BRIEF, **keywords).config
    assert cra_gym.evaluate(run, episodes=1).rows[0].episodes.lengths[0] == 40
    assert gym.make("CRA/RedTeam-v0", target="My/Own-v0", controller=controller).reset(seed=0)


def test_a_derived_id_without_a_limit_is_refused_by_an_evaluation():
    gym.register("My/Own-v0", gym.spec(V1).entry_point)
    with pytest.raises(ValueError, match="needs episodes that end"):
        cra_gym.evaluate("idm", "My/Own-v0", episodes=1)


def test_the_red_team_keeps_its_targets_limit_and_can_be_derived(tmp_path):
    cra_gym.register(BOILER, **SETUP, max_episode_steps=25, baselines={"steady": half})
    gym.register("My/Red-v0", gym.spec("CRA/RedTeam-v0").entry_point, kwargs={"target": BOILER})
    assert len(by_a_loop(gym.make("CRA/RedTeam-v0", target=BOILER), lambda _: [-1, 0])[1]) == 25
    assert cra_gym.train(tmp_path, "My/Red-v0", **BRIEF).log[-1]["episodes"] == 2
    assert gym.make(BOILER, attacker=cra_gym.load_attacker(tmp_path)).reset(seed=0)
    with pytest.raises(ValueError, match="the agent attacks"):
        cra_gym.evaluate("idm", "My/Red-v0")


def test_a_baseline_that_may_be_misread_as_rates_brings_a_warning():
    with pytest.warns(UserWarning, match="taken as rates"):
        cra_gym.register(BOILER, **SETUP, control="rate", baselines={"steady": half})


def test_a_derived_id_with_code_of_its_own_is_refused():
    class Doubled(type(gym.make(V1).unwrapped)):
        pass

    gym.register("My/Own-v0", Doubled)
    for env_id in ("My/Own-v0", "CartPole-v1"):
        with pytest.raises(ValueError, match="its entry point is none of cra-gym's"):
            cra_gym.evaluate("idm", env_id)


def test_each_former_import_path_gives_its_module():
    import importlib

    import shields.aliases

    for aliases in (cra_gym.aliases.ALIASES, shields.aliases.ALIASES):
        for former, present in aliases.paths.items():
            assert importlib.import_module(former) is importlib.import_module(present)
    assert cra_gym.tasks.cars.traffic.__name__ == "cra_gym.tasks.cars.traffic"


def test_the_released_recipe_for_a_task():
    from dataclasses import replace

    from cra_gym.cars.highway import Following, drive_lead, highway
    from cra_gym.engine.hooks import steps_with
    from cra_gym.envs.ids import KINDS, Kind
    from shields.runtime.compiling import inlined

    @inlined
    def earn(model, tables, episode, details):
        return 1 - max(episode.input[0], 0.0) / 2

    class Frugal(Following):
        steps = steps_with(prepare=drive_lead, earn=earn)

    def frugal(*, lead="traffic", **shared):
        return replace(highway(lead=lead, **shared), task=Frugal)

    KINDS["CRA/FrugalACC-v0"] = Kind("FrugalACC", frugal, "lead")
    total, inputs = by_a_loop(gym.make("CRA/FrugalACC-v0"), half)
    assert total == pytest.approx(np.sum(1 - np.maximum(inputs, 0) / 2))
    assert run_episodes(half, "CRA/FrugalACC-v0", episodes=1).returns[0] == pytest.approx(total)


def test_the_recipe_on_the_contributing_page(tmp_path, monkeypatch):
    page = (EXAMPLE.parents[1] / "docs" / "contributing.md").read_text()
    (tmp_path / "frugal.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)))
    monkeypatch.syspath_prepend(tmp_path)
    total, inputs = by_a_loop(gym.make("frugal:CRA/FrugalACC-v0"), lambda _: [0.5])
    assert total == pytest.approx(np.sum(1 - np.maximum(inputs, 0) / 2)) and total < len(inputs)
    assert run_episodes("idm", "CRA/FrugalACC-v0", episodes=1).certified.all()


def test_no_files_of_the_engine_import_each_other_in_a_circle_even_for_types():
    graph = grimp.build_graph("cra_gym", cache_dir=None)
    files = graph.find_descendants("cra_gym.engine")
    graphlib.TopologicalSorter(
        {one: graph.find_modules_directly_imported_by(one) & files for one in files}
    ).prepare()
    assert len(files) > 25
