"""`cra-gym synthesize` and `check`, and the exit codes."""

import json
from importlib.resources import files

import pytest

from cra_gym.commands import main

PENDULUM = (files("cra_gym.plants") / "pendulum.toml").read_text()


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_users_plant_from_file_to_verdict(tmp_path, capsys):
    (tmp_path / "pendulum.toml").write_text(PENDULUM)
    assert (
        main(
            [
                "synthesize",
                "pendulum.toml",
                "--architecture",
                "bft++",
                "--timing",
                "normal=200",
                "-o",
                "pendulum.json",
            ]
        )
        == 0
    )
    assert "proved invariant" in capsys.readouterr().out
    assert main(["check", "pendulum.json", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["timing"]["normal"] == 200
    (tmp_path / "pendulum.json").write_text((tmp_path / "pendulum.json").read_text().replace("9.81", "9.82"))
    assert main(["check", "pendulum.json"]) == 1
    assert "Refused: an epoch of mode" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("synthesize highway --architecture simplex", 0, "decision module"),
        ("synthesize paper", 0, "to be watched"),
        ("synthesize stop_and_go --budget 2 --offline=-1", 0, "budget of 2"),
        ("synthesize --architecture yolo --timing corrupted=5 restart=5,normal=0", 1, "This timing works"),
        ("synthesize --architecture none", 1, "no certificate exists"),
        ("synthesize --architecture yol", 2, "'yolo'"),
        ("synthesize --timing normal", 2, "STATUS=EPOCHS"),
        ("synthesize missing.toml", 2, "missing.toml"),
        ("synthesize -o .", 2, "folder"),
        ("check missing.json", 2, "missing.json"),
    ],
)
def test_exit_codes(command, code, message, capsys, tmp_path):
    assert main(command.split()) == code
    assert message in "".join(capsys.readouterr())
    assert len(list(tmp_path.iterdir())) == (code == 0)
    assert main([*command.split(), "--json"]) == code and json.loads(capsys.readouterr().out)


def test_ctrl_c_gives_no_traceback(monkeypatch, capsys):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("cra_gym.commands.check.run", interrupted)
    assert main(["check", "any.json"]) == 130 and "stopped" in capsys.readouterr().err
