"""`cra-gym design`."""

import json

import pytest

from cra_gym.commands import main
from cra_gym.engine.certificates import certify
from cra_gym.plants import Highway
from shields import Cycle, NotCertifiable, Span, check
from shields.level_set import design_level_set
from shields.level_set.designer import Designer
from shields.timing.limits import LevelSetMethod
from shields.timing.search import with_epochs

TANK = """
epoch = 0.1
safe = ["x"]
states = {x = [-50, 50]}
inputs = {u = [-1, 1]}
dynamics = {x = "u - 0.2"}
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CRA_GYM_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def design(capsys):
    def run(arguments):
        code = main(["design", *arguments.split(), "--json"])
        return code, json.loads(capsys.readouterr().out)

    return run


def test_each_answer_is_certified_and_one_epoch_further_is_not(design, tmp_path):
    code, report = design("--architecture bft++ --timing normal=12")
    assert code == 0
    assert (tmp_path / report["plot"]).read_bytes().startswith(b"\x89PNG")
    system, cycle = Highway().system, Cycle(12, 2, (Span("restoration", "any", 2),))
    methods = {
        "level_set": lambda timing: design_level_set(system, timing),
        "envelope": lambda timing: check(certify(system, timing, direct=True, advise=False)),
    }
    for method, attempt in methods.items():
        for extreme, status, further in (("longest", "corrupted", 1), ("shortest", "normal", -1)):
            epochs = report[method][extreme][status]
            attempt(with_epochs(cycle, status, epochs))
            with pytest.raises(NotCertifiable):
                attempt(with_epochs(cycle, status, epochs + further))


def test_a_toml_plant_gets_the_answers_that_its_rates_give(design, tmp_path):
    (tmp_path / "tank.toml").write_text(TANK)  # -1.2, -0.2 and 0.8 by mode
    code, report = design("tank.toml --timing corrupted=10 restart=5 normal=15 --no-plot")
    assert code == 1
    for method in ("level_set", "envelope"):
        assert not report[method]["certified"]
        assert report[method]["reason"]
        assert report[method]["longest"]["corrupted"] == 9
        assert report[method]["shortest"] == {"normal": 17}
    assert not list(tmp_path.glob("*.png"))


def test_the_plotted_frontier_is_the_shortest_recovery():
    method = LevelSetMethod(Designer(Highway().system).feasible)
    # The rates are -6 under attack and 2 in recovery, and these attacks are too short to reach the cap.
    assert method.frontier(Cycle(30, 2), "corrupted", [1, 2, 5, 8], 200) == [3, 6, 15, 24]
    assert method.frontier(Cycle(30, 2), "corrupted", [1, 2, 5, 8], 3) == [3, 6, 15]


def test_an_open_timing_is_designed_saved_and_checked(design, capsys):
    code, report = design(
        "paper --architecture bft++ --corner 0.8,0.1 --open normal=1:50 --limit 10 --no-plot -o a.json"
    )
    assert (code, report["timing"]["normal"]) == (0, 11)
    assert main(["check", "a.json"]) == 0
    assert "normal=11" in capsys.readouterr().out


def test_a_policy_that_fails_decides_the_exit_code(design):
    code, report = design("paper --policy u=0 --limit 5 --no-plot -o a.json")
    assert (code, report["level_set"]["certified"], report["envelope"]["certified"]) == (1, False, True)
    assert "file" not in report["level_set"]


def test_a_soft_constraint_is_never_called_safe(capsys):
    soft = "paper --corner 0,0.1 --soft-depth 0.5 --soft-budget 1 --limit 5 --no-plot -o a.json"
    for arguments in (["design", *soft.split()], ["check", "a.json"]):
        assert main(arguments) == 0
        text = capsys.readouterr().out
        assert "Cost bounded" in text
        assert "safe" not in text.lower() and "certified" not in text.lower()
    main(["check", "a.json", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert not report["certified"] and 0 < report["cost_bound"] <= 1


def test_simplex_has_no_timing_and_none_has_no_certificate(design):
    code, report = design("--architecture simplex")
    assert (code, report["timing"], report["plot"]) == (0, None, None)
    assert report["level_set"]["certified"] and report["envelope"]["certified"]
    code, report = design("--architecture none")
    assert code == 1 and "Nothing ends an intrusion" in report["reason"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--architecture yollo", "valid: "),
        ("--timing sc=3", "unknown key 'sc'"),
        ("--open normal=5", "STATUS=LOW:HIGH"),
        ("--corner 1", "relative degree"),
        ("--policy u", "policy.u"),
        ("--soft-depth 1", "needs both"),
        ("--limit 0", "--limit"),
        ("--plot timings.doc", "png, svg, pdf"),
        ("missing.toml", "no file"),
        ("tank.toml -o tank.toml", "the plant's own file"),
    ],
)
def test_bad_input(design, tmp_path, arguments, message):
    (tmp_path / "tank.toml").write_text(TANK)
    code, report = design(arguments)
    assert code == 2 and message in report["error"]
