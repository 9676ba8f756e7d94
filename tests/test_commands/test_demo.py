import json

import pytest
from matplotlib.image import imread

import shields.synthesis
from cra_gym.commands import main


def test_the_demo_goes_from_synthesis_to_a_plot_beside_an_earlier_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs" / "demo-1").mkdir(parents=True)
    made, synthesize = [], shields.synthesis.rate_bounds
    monkeypatch.setattr(
        shields.synthesis, "rate_bounds", lambda *given: made.append(synthesize(*given)) or made[0]
    )
    assert main(["demo", "--steps", "1", "--episodes", "30", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    violations = {(row["controller"], row["shield"]): row["violations"] for row in data["evaluation"]["rows"]}
    for controller in ("PPO", "IDM", "CBF filter"):
        assert violations[controller, "project"] == 0 < violations[controller, None]
    assert imread("runs/demo-2/demo.png").std() > 0
    assert shields.load_certificate("runs/demo-2/certificate.json").bounds.barriers == made[0].barriers
    assert data["evaluation"]["setup"]["env_id"] == "CRA/HighwayACC-v1"


@pytest.mark.parametrize("flags", ["--steps 0", "--episodes 0", "--seed -1", "-o .", "--env PaperACC-v0"])
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.txt").touch()
    assert main(["demo", *flags.split()]) == 2
    assert not capsys.readouterr().out
