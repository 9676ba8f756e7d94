"""Attackers: when they intrude, for how long, and what they inject. The architecture bounds them all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cra_gym.architectures import Status
from shields.exact.fields import choice, record, whole
from shields.exact.parser import parse_number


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

    - `when`: "always" takes every chance; "random" takes each with probability `rate`; "ambush" watches
      `patience` chances go by, then strikes when the margin is as low as it has seen and stops falling;
      "schedule" strikes at the epochs in `schedule`, or at the first chance after each.
    - `length`: epochs of an intrusion; None for as long as the architecture allows, or "random".
    - `inject`: "worst" is the most harmful input; "constant" one random input for each intrusion; "noise" a
      fresh one each epoch; "freeze" the last applied input; "bias" the agent's input plus `bias` times its range.
    """

    when: str = "random"
    inject: str = "worst"
    rate: float = 0.02
    length: int | str | None = None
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
    """What a Python attacker, lead or disturbance is shown before an epoch."""

    state: np.ndarray
    epoch: int
    status: Status  # that the epoch will have unless an intrusion begins or ends
    may_intrude: bool
    uptime: int  # epochs since the last recovery
    rng: np.random.Generator  # its own, seeded from the episode's seed


class SensorView(View):
    """What a callable that chooses the sensors' errors is shown, once the state has moved."""

    measured: np.ndarray  # the true state of `delay` epochs ago, to which the errors are added
    bounds: np.ndarray  # of the errors


SENSOR_ERRORS = ("noise", "bias", "spoof", "freeze", "replay", None)


def get_attacker(attacker: Any) -> Attacker | Callable[[View], Any]:
    if isinstance(attacker, Attacker) or callable(attacker):
        return attacker
    if isinstance(attacker, Mapping):
        return Attacker(**record(attacker, "attacker", (), Attacker.__annotations__))
    return ATTACKERS[choice(attacker, "attacker (or an Attacker, or a callable)", ATTACKERS)]
