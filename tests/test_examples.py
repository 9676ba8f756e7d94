"""Each example, and each Python block of the README, runs."""

import re
import runpy
from pathlib import Path

import pytest
from manual import run_section

from cra_gym.sweep.study import load_study

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_shows_something(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(path), *["512"] * (path.stem == "gymnasium_pendulum")])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir())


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


def test_the_page_on_traffic_simulators():
    names = run_first_block("docs/how-to/traffic-simulators.md")
    assert names["info"]["certified"] and 10 < names["gap"] < 60
