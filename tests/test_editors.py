"""What `help`, `dir` and a type checker tell of the public names."""

import inspect
import pydoc
import runpy
from pathlib import Path
from typing import get_args

import gymnasium as gym
import pytest

import cra_gym
import shields
from cra_gym import typing
from cra_gym.architectures import ARCHITECTURES, ArchitectureName
from cra_gym.attackers import ATTACKERS, AttackerName
from cra_gym.envs.catalog import all_keywords, keyword_defaults
from cra_gym.runs.config import ALGORITHMS
from cra_gym.tasks.cars.scenarios import SCENARIOS

ROOT = Path(__file__).parent.parent


def test_dir_lists_what_loads_on_use():
    assert {*cra_gym._LOADED_ON_USE, "plots", "__version__"} <= set(dir(cra_gym))
    assert set(shields.__all__) <= set(dir(shields))
    assert set(cra_gym._LOADED_ON_USE) - set(cra_gym.__all__) == {
        "SB3VecEnv",
        "parallel_env",
    }  # they need extras


def test_the_version_is_the_citations():
    assert f"\nversion: {cra_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_help_shows_each_keyword_of_the_id(make):
    env = make("CRA/HighwayACC-v1").unwrapped
    text, parameters = pydoc.plain(pydoc.render_doc(type(env))), inspect.signature(type(env)).parameters
    assert all(f" {name}: " in text for name in keyword_defaults("CRA/HighwayACC-v1"))
    assert (
        parameters["numpy_info"].default is True and "scenario" not in parameters and "**keywords" not in text
    )


def test_the_types_name_what_the_code_takes():
    assert set(typing.EnvKeywords.__annotations__) == set(all_keywords())
    assert set(get_args(ArchitectureName)) == set(ARCHITECTURES)
    assert {None, *get_args(AttackerName)} == set(ATTACKERS)
    assert set(get_args(typing.Scenario)) == set(SCENARIOS) and set(get_args(typing.Algorithm)) == set(
        ALGORITHMS
    )


def test_the_linter_finds_what_a_docstring_lacks():
    def scale(value, factor):
        """Scale a value.

        Args:
            value: A number.
            offset: It was renamed.
        """

    faults = runpy.run_path(str(ROOT / "tools" / "check_api.py"))["faults"]
    assert list(faults("scale", scale)) == [
        "scale: Args does not describe factor",
        "scale: Args describes offset, which it does not take",
    ]
    assert list(faults("bare", lambda: None)) == ["bare: there is no docstring"]
