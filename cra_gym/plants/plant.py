"""A plant: a system, and the task that an agent learns on it."""

import inspect
import math
import os
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.plants.expressions import NumericExpression, constraints, expression_text, number
from shields.exact.functions import Call
from shields.exact.parser import parse_number, parse_polynomial
from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.files import read_text
from shields.numeric import spread
from shields.validation import items, record, table

if TYPE_CHECKING:
    from shields.shield import Shield

Expression: TypeAlias = object  # text, a number, or one of sympy's, which has no types
Start: TypeAlias = Mapping[str, tuple[float, float]] | Callable[[np.random.Generator], ArrayLike] | None
_Function: TypeAlias = Callable[..., Any]

FILE_VERSION = 1
MAX_FILE_BYTES = 2**18
MAX_OBSERVATIONS = 32

_REQUIRED = ("epoch", "safe", "states", "inputs", "dynamics")


class Plant:
    """A physical system x' = dynamics(x, u, w), affine in the inputs u and the disturbances w, and a task on it.

    Names are strings or sympy symbols, and expressions are text or sympy. Text is parsed, never run.

    Args:
        epoch: The length of a time step, in the dynamics' unit of time.
        states: Each state's range (low, high), in which the model holds.
        inputs: Each input's range.
        dynamics: Each state's derivative, or in discrete time its next value.
        safe: The safety constraints: inequalities such as "abs(x) <= 1", or polynomials that must stay >= 0.
        discrete: Whether time is discrete.
        disturbances: Each disturbance's range.
        domain: Further constraints, which say where the model holds.
        saturations: The limit of its range at which a state stops: "low", "high" or "both".
        offline: The input while no controller runs. It is 0 by default.
        constants: Named numbers for the expressions and the ranges.
        reward: An expression of the states and the inputs, or a function of (state, input). By default it is 1
            less half the mean squared input, as a share of its limit.
        start: A range or a number for each state, or a function of a NumPy generator. By default it is the
            domain.
        observation: Expressions of the states, or a function of the state. By default each state is scaled to
            [-1, 1].
        sensors: A table with the "error" of each state's reading, and the "delay" in time steps.
        actuator_delay: The time steps after which a command reaches the plant.

    Example:
        >>> tank = Plant(epoch=0.1, states={"x": (0, 10)}, inputs={"u": (-1, 1)}, dynamics={"x": "u"}, safe=["x >= 1"])
        >>> env = gym.make("CRA/Plant-v0", plant=tank, architecture="bft++")
    """

    direct = False  # its constraints are its barriers, with bounds that serve every timing
    ends_outside_domain = False
    default_timings: Mapping[str, Mapping[str, int]] = {}
    default_budget: int | None = None
    named_sensors: Mapping[str, Mapping[str, Any]] = {}
    settings: dict[str, Any] = {}  # plain arguments that make it again, if a subclass has them
    _told_by: str | None = None  # the one of those that tells their table from a plant file's
    task: Any = None  # a subclass of `engine.task.Task`, for what polynomials and functions cannot say

    def __init__(
        self,
        *,
        epoch: float,
        states: Mapping[Any, Any],
        inputs: Mapping[Any, Any],
        dynamics: Mapping[Any, Expression],
        safe: Sequence[Expression],
        discrete: bool = False,
        disturbances: Mapping[Any, Any] | None = None,
        domain: Sequence[Expression] = (),
        saturations: Mapping[Any, str] | None = None,
        offline: Mapping[Any, float] | None = None,
        constants: Mapping[Any, float] | None = None,
        reward: Expression | Callable[[np.ndarray, np.ndarray], float] = None,
        start: Mapping[Any, Any] | Callable[[np.random.Generator], ArrayLike] | None = None,
        observation: Sequence[Expression] | Callable[[np.ndarray], ArrayLike] | None = None,
        sensors: Mapping[str, Any] | None = None,
        actuator_delay: int = 0,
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
                "actuator_delay": actuator_delay,
                "constants": known,
            }
        )
        self.reward = self._reward(reward, known)
        self.observation = self._observation(observation, known)
        self.start: Start = (
            start if start is None or callable(start) else self._start_box(_ranges(start, "start", known))
        )

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Plant":
        """Read a plant from a file.

        Args:
            path: A TOML file whose keys are the arguments of `Plant`.
        """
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
        for misplaced in sorted({"epoch", "safe", "discrete", "actuator_delay"} & flows - states):
            raise ValueError(f"{misplaced} stands under [dynamics]; move it above the first [table]")
        optional = [name for name in inspect.signature(Plant).parameters if name not in _REQUIRED]
        return Plant(**record(data, key, _REQUIRED, [*optional, "version"]))

    @property
    def near(self) -> float:
        """The h at which a learning attacker counts as half way there."""
        return min(spread(h, self.system) for h in self.system.safe) / 10

    def measures(self, starts: np.ndarray) -> "Measures":
        """What an evaluation measures on this plant, beyond what it does on all.

        Args:
            starts: The first state of each episode.
        """
        return Measures()

    def price_of(self, shield: "Shield") -> tuple[str, float, str]:
        """One figure of how much a shield demands: what it is, its value and its unit.

        Args:
            shield: A shield for this plant.
        """
        from shields.shield import certified_share  # it loads Numba

        return "certified share of the domain", 100 * certified_share(shield, 100_000), "%"

    def picture(self) -> Any:
        """A `drawing.picture.Picture` of its own, or None for the general one."""

    def _as_argument(self) -> object:
        """What `plant=` takes in its place. A subclass may hold code, so it must say that itself."""
        if type(self) is not Plant:
            raise TypeError(f"it holds a {type(self).__name__}, which only its own code can stand for")
        reward, features = self.reward, self.observation
        texts = {
            "reward": reward if callable(reward) else str(reward),
            "observation": features if callable(features) else list(map(str, features)),
        }
        return {**self.system.to_dict(), **texts, "start": self.start}

    def _reward(self, reward: object, constants: dict[str, Fraction]) -> Polynomial | _Function:
        system = self.system
        if reward is None:
            efforts = [
                Polynomial.variable(u) * (1 / max(-low, high)) for u, (low, high) in system.inputs.items()
            ]
            return 1 - Polynomial.sum(effort * effort for effort in efforts) * Fraction(1, 2 * len(efforts))
        return _polynomial_or_callable(reward, [*system.states, *system.inputs], "reward", constants)

    def _observation(
        self, observation: object, constants: dict[str, Fraction]
    ) -> tuple[Any, ...] | _Function:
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

    def _start_box(self, start: object) -> dict[str, tuple[float, float]]:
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
        """By name, a number for each episode. A report shows their mean."""
        return {}

    def by_episode(self, rows: Any) -> Any:
        """From the `Episodes` of all rows, those of the episodes, where one has several rows."""
        return rows


def _by_name(mapping: object, key: str) -> dict[str, Any]:
    return {} if mapping is None else {str(name): value for name, value in table(mapping, key).items()}


def _ranges(mapping: object, key: str, constants: dict[str, Fraction]) -> dict[str, Any]:
    """A range or a number for each name, with any expressions of constants worked out."""
    return {
        name: [number(end, f"{key}.{name}", constants) for end in value]
        if isinstance(value, list | tuple) or np.ndim(value) == 1
        else number(value, f"{key}.{name}", constants)
        for name, value in _by_name(mapping, key).items()
    }


def _polynomial_or_callable(
    value: Any, names: list[str], key: str, constants: dict[str, Fraction]
) -> Polynomial | _Function:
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
