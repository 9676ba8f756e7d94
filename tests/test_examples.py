"""Each example, and each Python block of the README, runs."""

import re
import runpy
from pathlib import Path

import pytest
from manual import run_section

from cra_gym.sweep.study import load_study

ROOT = Path(__file__).parent.parent


# What each prints, as patterns, and the files that it leaves.
EXPECTED = {
    "evaluate_controller": (
        [r"tailgater +project +0/30", r"tailgater +none +[1-9]\d*/30"],
        ["evaluation.csv"],
    ),
    "gymnasium_pendulum": ([r"\btrained: return -\d+\.\d, 0 violations, 5 of 5 certified"], []),
    "own_architecture": ([r"10 claims checked; at 30 m/s the shield demands 34\.8 m"], ["rollback.json"]),
    "own_environment": ([r"highest level (1\.0000|0\.99\d+), certified True"], []),
    "own_plant": ([r"came within 0\.0\d+ K of a limit"], []),
    "own_simulator": ([r"at x = 3\.\d+ the margin is 0\.0\d, up to u = -0\.\d+"], ["cart.json"]),
    "pictures": ([r"Saved"], ["episodes.png", "certified_set.png", "frame.png"]),
    "platoon": ([r"mine +project +0/5", r"mine +none +5/5", r"Ploeg +project +0/5"], ["platoon.png"]),
    "real_traffic": ([r"the trace ended; least gap 2\.\d+ m, certified True"], []),
    "red_team": ([r"idm +project +0/10", r"idm +none +[1-9]\d*/10"], []),
    "shielded_step": (
        [r"project: ended in (?!UNSAFE)\w+ at a gap of 2\.", r"None: ended in UNSAFE at a gap of 1\."],
        [],
    ),
    "train_agent": (
        [r"^0 violations in training", r"mine +project +0/20", r"a full run +none +[1-9]"],
        ["runs"],
    ),
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_shows_what_it_is_meant_to(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(path), *["512"] * (path.stem == "gymnasium_pendulum")])
    runpy.run_path(str(path), run_name="__main__")
    (patterns, files), printed = EXPECTED[path.stem], capsys.readouterr().out
    assert [pattern for pattern in patterns if not re.search(pattern, printed)] == [], printed
    assert all((tmp_path / name).stat().st_size for name in files)


def test_the_example_study_is_valid():
    assert len(load_study(ROOT / "examples" / "study.toml")) == 16
    assert (
        len({c.training.key for c in load_study(ROOT / "examples" / "training_study.toml") if c.training})
        == 8
    )


def run_first_block(page):
    program, names = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[0], {}
    exec(program.replace("200_000", "1"), names)
    return names


def test_the_readmes_program_trains_and_compares(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = run_first_block("README.md")["report"]
    assert report.setup["control"] == {"PPO": "rate", "tuned_idm": "input"}
    assert report["PPO", "project"].certified.all() and report["tuned_idm", None].violated.any()


def test_the_manuals_loop_ends_safely():
    names = run_first_block("docs/environments/index.md")
    assert names["truncated"] and names["info"]["certified"]


def test_the_page_on_other_libraries():
    assert run_section("Stable-Baselines3")["report"]["PPO", "project"].certified.all()
    loop = run_section("A loop")
    assert loop["total_cost"] == loop["crashes"] > 60 and loop["cost"] == 0
    assert run_section("A controller in physical")["report"]["follow", "project"].summary()[
        "time_gap"
    ] == pytest.approx(1.9, abs=0.2)


def test_each_block_of_code_in_the_docs_is_closed():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        fences = re.findall(r"^```(.*)", page.read_text(), re.MULTILINE)
        assert len(fences) % 2 == 0 and not any(fences[1::2]), page.name


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert links and [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_page_on_your_own_task_shows_the_examples_files():
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/how-to/own-task.md").read_text(), re.DOTALL)
    for block, name in zip(blocks, ("boiler.toml", "boiler.py"), strict=False):
        assert (ROOT / "examples/boiler" / name).read_text().endswith(block)


def test_the_page_on_traffic_simulators():
    names = run_first_block("docs/how-to/traffic-simulators.md")
    assert names["info"]["certified"] and 10 < names["gap"] < 60
