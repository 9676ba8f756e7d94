"""A plant: a system, and the task that an agent learns on it."""

import inspect
import math
import os
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from cra_gym.plants.expressions import NumericExpression, constraints, expression_text, number
from shields.exact.fields import items, record, table
from shields.exact.functions import Call
from shields.exact.parser import parse_number, parse_polynomial
from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.files import read_text
from shields.numeric import finite_limits, spread

FILE_VERSION = 1
MAX_FILE_BYTES = 2**18
MAX_OBSERVATIONS = 32

_REQUIRED = ("epoch", "safe", "states", "inputs", "dynamics")


class Plant:
    """x' = dynamics(x, u, w), affine in u and w, with each of `safe` to stay >= 0. If `discrete`, x' is the next x.

    Names are strings or sympy symbols, and expressions are text or sympy. docs/plants.md has each argument.
    """

    direct = False  # its constraints are its barriers, with bounds that serve every timing
    ends_outside_domain = False
    default_timings: Mapping[str, Mapping[str, int]] = {}
    default_budget: int | None = None
    named_sensors: Mapping[str, Mapping[str, Any]] = {}
    settings: dict[str, Any] = {}  # plain arguments that make it again, if a subclass has them
    task: Any = None  # a subclass of `engine.task.Task`, for what polynomials and functions cannot say

    def __init__(
        self,
        *,
        epoch: float,
        states: Mapping[Any, Any],
        inputs: Mapping[Any, Any],
        dynamics: Mapping[Any, Any],
        safe: Sequence[Any],
        discrete: bool = False,
        disturbances: Mapping[Any, Any] | None = None,
        domain: Sequence[Any] = (),
        saturations: Mapping[Any, str] | None = None,
        offline: Mapping[Any, float] | None = None,
        constants: Mapping[Any, float] | None = None,
        reward: Any = None,
        start: Mapping[Any, Any] | Callable[[np.random.Generator], Any] | None = None,
        observation: Sequence[Any] | Callable[[np.ndarray], Any] | None = None,
        sensors: Mapping[str, Any] | None = None,
    ) -> None:
        sensors = _by_name(sensors, "sensors")
        given = {"states": states, "inputs": inputs, "disturbances": disturbances, "constants": constants}
        names = {key: _by_name(value, key) for key, value in given.items()}
        known = {} if any("pi" in taken for taken in names.values()) else {"pi": parse_number(math.pi, "pi")}
        for name, value in names.pop("constants").items():
            known[name] = parse_number(number(value, f"constants.{name}", known), f"constants.{name}")
        variables = [name for ranges in names.values() for name in ranges]
        self.system = System.from_dict(
            {
                "epoch": number(epoch, "epoch", known),
                **{key: _ranges(ranges, key, known) for key, ranges in names.items()},
                "dynamics": {
                    x: expression_text(flow, variables, known)
                    for x, flow in _by_name(dynamics, "dynamics").items()
                },
                "discrete": discrete,
                "safe": constraints(safe, "safe", names["states"], known),
                "domain": constraints(domain, "domain", names["states"], known),
                "saturations": _by_name(saturations, "saturations"),
                "offline": _ranges(offline, "offline", known),
                "sensors": sensors | {"error": _ranges(sensors.get("error"), "sensors.error", known)},
                "constants": known,
            }
        )
        self.reward = self._reward(reward, known)
        self.observation = self._observation(observation, known)
        self.start = (
            start if start is None or callable(start) else self._start_box(_ranges(start, "start", known))
        )

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Plant":
        """Read a TOML file."""
        text = read_text(path, MAX_FILE_BYTES)
        try:
            return Plant._of_table(tomllib.loads(text), "the file")
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path}: {error}") from None

    @staticmethod
    def _of_table(given: Mapping[str, Any], key: str) -> "Plant":
        data = dict(given)
        if (version := data.pop("version", FILE_VERSION)) != FILE_VERSION:
            raise ValueError(f"version: this release reads version {FILE_VERSION}, not {version!r}")
        flows, states = (_by_name(data.get(name), name).keys() for name in ("dynamics", "states"))
        for misplaced in sorted({"epoch", "safe", "discrete"} & flows - states):
            raise ValueError(f"{misplaced} stands under [dynamics]; move it above the first [table]")
        optional = [name for name in inspect.signature(Plant).parameters if name not in _REQUIRED]
        return Plant(**record(data, key, _REQUIRED, [*optional, "version"]))

    @property
    def near(self) -> float:
        """The h at which a learning attacker counts as half way there."""
        return min(spread(h, self.system) for h in self.system.safe) / 10

    def measures(self, starts: np.ndarray) -> "Measures":
        return Measures()

    def price_of(self, shield: Any) -> tuple[str, float, str]:
        """One figure of how much a shield demands: what it is, its value and its unit."""
        low, high = finite_limits(self.system)
        states = np.random.default_rng(0).uniform(low, high, (100_000, len(low)))
        share = np.mean(shield.margins(states, shield.certificate.cycle.normal) >= 0)
        return "certified share of the domain", 100 * float(share), "%"

    def picture(self) -> Any:
        """A `drawing.picture.Picture` of its own, or None for the general one."""

    def _reward(self, reward: Any, constants: dict[str, Fraction]) -> Any:
        system = self.system
        if reward is None:
            efforts = [
                Polynomial.variable(u) * (1 / max(-low, high)) for u, (low, high) in system.inputs.items()
            ]
            return 1 - Polynomial.sum(effort * effort for effort in efforts) * Fraction(1, 2 * len(efforts))
        return _polynomial_or_callable(reward, [*system.states, *system.inputs], "reward", constants)

    def _observation(self, observation: Any, constants: dict[str, Fraction]) -> Any:
        states = self.system.states
        if observation is None:
            return tuple(
                Polynomial.variable(x)
                if low is None or high is None
                else (Polynomial.variable(x) - (low + high) / 2) * (2 / (high - low))
                for x, (low, high) in states.items()
            )
        if callable(observation):
            return observation
        entries = items(observation, "observation", 1, MAX_OBSERVATIONS)
        parts = tuple(
            _polynomial_or_callable(e, list(states), f"observation[{i}]", constants)
            for i, e in enumerate(entries)
        )
        return (
            parts
            if all(isinstance(p, Polynomial) for p in parts)
            else NumericExpression(entries, states, constants)
        )

    def _start_box(self, start: Any) -> dict[str, tuple[float, float]]:
        box = {}
        for x, value in record(start, "start", (), self.system.states).items():
            ends = items(value, f"start.{x}", 2, 2) if isinstance(value, list | tuple) else (value, value)
            low, high = (float(parse_number(end, f"start.{x}")) for end in ends)
            if low > high:
                raise ValueError(f"start.{x}: the range [{low}, {high}] is empty")
            least, most = self.system.states[x]
            if (least is not None and high < float(least)) or (most is not None and low > float(most)):
                warnings.warn(
                    f"start.{x} lies outside the range of {x}, where nothing is certified", stacklevel=3
                )
            box[x] = (low, high)
        return box

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.system)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(states={list(self.system.states)}, inputs={list(self.system.inputs)})"


class Measures:
    """What an evaluation measures of a batch of episodes, beyond what it does on every plant."""

    def add(self, running: np.ndarray, info: Mapping[str, Any]) -> None:
        """Take in an epoch of the episodes that are `running`."""

    def results(self, min_h: np.ndarray) -> dict[str, np.ndarray]:
        return {}


def _by_name(mapping: Any, key: str) -> dict[str, Any]:
    return {} if mapping is None else {str(name): value for name, value in table(mapping, key).items()}


def _ranges(mapping: Any, key: str, constants: dict[str, Fraction]) -> dict[str, Any]:
    """A range or a number for each name, with any expressions of constants worked out."""
    return {
        name: [number(end, f"{key}.{name}", constants) for end in value]
        if isinstance(value, list | tuple) or np.ndim(value) == 1
        else number(value, f"{key}.{name}", constants)
        for name, value in _by_name(mapping, key).items()
    }


def _polynomial_or_callable(value: Any, names: list[str], key: str, constants: dict[str, Fraction]) -> Any:
    """An expression that is no polynomial is evaluated in Python."""
    is_sympy = hasattr(value, "free_symbols")
    if callable(value) and not is_sympy:
        return value
    if not is_sympy or value.is_polynomial():
        calls: dict[str, Call] = {}
        polynomial = parse_polynomial(expression_text(value, names, constants), names, key, constants, calls)
        if polynomial.variables.isdisjoint(calls):
            return polynomial
    return NumericExpression(value, names, constants)
