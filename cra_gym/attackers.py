"""Attackers: when they intrude, for how long, and what they inject. The architecture bounds them all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.architectures import Status
from shields.exact.parser import parse_number
from shields.validation import choice, record, whole

AttackerName = Literal["random", "worst_case", "ambush", "freeze", "bias", "faults"]
SensorErrorName = Literal["noise", "bias", "spoof", "freeze", "replay"]
SENSOR_ERRORS = (*get_args(SensorErrorName), None)


class When(IntEnum):
    TOLD = 0  # by a Python attacker
    NEVER = 1
    ALWAYS = 2
    RANDOM = 3
    AMBUSH = 4
    SCHEDULE = 5


class Inject(IntEnum):
    TOLD = 0
    WORST = 1
    CONSTANT = 2
    NOISE = 3
    FREEZE = 4
    BIAS = 5


@dataclass(frozen=True)
class Attacker:
    """A built-in attacker, which runs inside the compiled step.

    A chance is an epoch (a time step) in which the architecture lets an intrusion begin.

    Args:
        when: "always" takes every chance, and "random" takes each with the probability `rate`. "ambush" strikes
            when the shield's margin is as low as it has seen and stops falling. "schedule" follows `schedule`.
        inject: "worst" is the most harmful input, "constant" one random input for each intrusion, and "noise" a
            fresh one in each epoch. "freeze" repeats the last applied input, and "bias" shifts the agent's.
        rate: The probability of taking a chance, if `when` is "random".
        length: The epochs of an intrusion, "random", or None for as long as the architecture allows.
        patience: The chances that an ambush lets go by before it may strike.
        bias: The shift of the agent's input as a share of its range, if `inject` is "bias".
        schedule: The epochs at which to strike, or at the first chance after each.

    Example:
        >>> env = gym.make("CRA/HighwayACC-v1", attacker=Attacker(rate=0.1, length=4, inject="bias"))
    """

    when: Literal["never", "always", "random", "ambush", "schedule"] = "random"
    inject: Literal["worst", "constant", "noise", "freeze", "bias"] = "worst"
    rate: float = 0.02
    length: int | Literal["random"] | None = None
    patience: int = 30
    bias: float = 0.25
    schedule: Sequence[int] = ()

    def __post_init__(self) -> None:
        choice(self.when, "attacker.when", [kind.name.lower() for kind in When if kind])
        choice(self.inject, "attacker.inject", [kind.name.lower() for kind in Inject if kind])
        if not 0 <= parse_number(self.rate, "attacker.rate") <= 1:
            raise ValueError(f"attacker.rate: expected a probability from 0 to 1, got {self.rate}")
        if self.length not in (None, "random"):
            whole(self.length, "attacker.length (or None, or 'random')", 1, 10**9)
        whole(self.patience, "attacker.patience", 0, 10**9)
        parse_number(self.bias, "attacker.bias")
        epochs = tuple(sorted(whole(epoch, "attacker.schedule", 0, 10**12) for epoch in self.schedule))
        object.__setattr__(self, "schedule", epochs)
        if bool(epochs) != (self.when == "schedule"):
            raise ValueError("attacker: when='schedule' and a schedule of epochs go together")


ATTACKERS = {
    None: Attacker(when="never"),
    "random": Attacker(inject="constant", length="random"),
    "worst_case": Attacker(when="always"),
    "ambush": Attacker(when="ambush"),
    "freeze": Attacker(inject="freeze"),
    "bias": Attacker(inject="bias"),
    "faults": Attacker(inject="noise", length="random"),
}


class View(NamedTuple):
    """What a Python attacker, lead or disturbance is shown before an epoch, which is one time step.

    Args:
        state: The true state, in physical units.
        epoch: How many epochs of this episode have run.
        status: The status that the epoch will have, unless an intrusion begins or ends in it.
        may_intrude: Whether the architecture lets an intrusion begin now.
        uptime: The epochs since the last recovery.
        rng: A random generator of the callable's own, seeded from the episode's seed.
    """

    state: np.ndarray
    epoch: int
    status: Status
    may_intrude: bool
    uptime: int
    rng: np.random.Generator


class SensorView(View):
    """What a callable that chooses the sensors' errors is shown, once the state has moved."""

    measured: np.ndarray  # the true state of `delay` epochs ago, to which the errors are added
    bounds: np.ndarray  # of the errors


class LineView(NamedTuple):
    """What a function that writes a platoon's messages is shown. Each array has a row for each car.

    Args:
        messages: The true ones: the acceleration of the car ahead, and the lead's acceleration and speed.
        state: The true states, in physical units.
        status: The `Status` of the last epoch (time step), as a number.
        epoch: How many epochs of this episode have run.
        rng: A random generator of the function's own, seeded from the episode's seed.
    """

    messages: np.ndarray
    state: np.ndarray
    status: np.ndarray
    epoch: int
    rng: np.random.Generator


def get_attacker(attacker: object) -> Attacker | Callable[[View], ArrayLike | None]:
    if isinstance(attacker, Attacker) or callable(attacker):
        return attacker
    if isinstance(attacker, Mapping):
        return Attacker(**record(attacker, "attacker", (), Attacker.__annotations__))
    return ATTACKERS[choice(attacker, "attacker (or an Attacker, or a callable)", ATTACKERS)]
