"""The attributes that single, vector and Stable-Baselines3 environments share."""

import warnings
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cra_gym.engine.branching import reseed
from cra_gym.engine.simulation import Simulation
from cra_gym.engine.units import Units
from cra_gym.envs.catalog import all_keywords
from cra_gym.envs.origin import Origin, as_mark
from cra_gym.envs.specs import savable
from cra_gym.typing import AttackerLike
from shields import Certificate, Shield

FRAME_RATES = (1, 1000)  # slower cannot be watched, and faster cannot be encoded
FIXED = "{} is fixed when the environment is made; only the attacker can be set"


@cache
def _keywords() -> frozenset[str]:
    return frozenset(all_keywords())


class Simulated:
    """What single, vector and Stable-Baselines3 environments all have."""

    simulation: Simulation
    metadata: dict[str, Any]
    _spec: EnvSpec | None = None
    _np_random: np.random.Generator | None = None
    _seeded_by: np.random.Generator | None = None

    def _take(self, simulation: Simulation, env_id: str, keywords: Mapping[str, Any]) -> None:
        self.simulation, self.settings, self._made_with = simulation, simulation.settings, (env_id, keywords)
        rate = min(max(float(1 / self.settings.system.epoch), FRAME_RATES[0]), FRAME_RATES[1])
        self.metadata = {**type(self).metadata, "render_fps": int(rate) if rate == int(rate) else rate}

    def _follow_generator(self) -> None:
        """A new `np_random` decides all draws from now on."""
        if self._np_random is not self._seeded_by:
            if not isinstance(self._np_random, np.random.Generator):
                raise ValueError("np_random: expected a generator, as from numpy.random.default_rng(seed)")
            reseed(self.simulation, self._np_random)
            self._seeded_by = self._np_random

    @property
    def shield(self) -> Shield | None:
        """The safety filter. It is there with `shield=None` too, if a certificate exists."""
        return self.settings.shield

    @property
    def certificate(self) -> Certificate | None:
        """The proof behind the shield, or None if there is none."""
        return None if self.shield is None else self.shield.certificate

    @cached_property
    def units(self) -> Units:
        """Converts between physical units and the agent's."""
        return Units(self.simulation.rows)

    @property
    def spec(self) -> Any:  # Gymnasium declares an attribute that is None only outside `gym.make`
        """Gymnasium's record of how the environment was made. It can save objects among the keywords as JSON."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = savable(spec)

    @property
    def attacker(self) -> AttackerLike:
        """The attacker of the first environment. Setting it takes effect at each environment's next reset."""
        return self.simulation.players.attackers[0]

    @attacker.setter
    def attacker(self, attacker: AttackerLike) -> None:
        self.simulation.change_attacker(attacker, self.simulation.everyone)

    @property
    def _present_keywords(self) -> Mapping[str, Any]:
        keywords = self._made_with[1]
        return (
            keywords if self.attacker is self.settings.attacker else {**keywords, "attacker": self.attacker}
        )

    @property
    def _present_mark(self) -> dict[str, Any]:
        """What a model asks its environment for, through any wrappers and processes."""
        return as_mark(Origin(self._made_with[0], self._present_keywords))

    def _states(self) -> np.ndarray:
        """By environment. A change in place would have no effect, so it is refused."""
        rows = self.simulation.rows
        if not rows.started:
            raise AttributeError("there is no state before the first reset()")
        states = rows.current_states.reshape(-1, *[rows.line_length] * bool(rows.line_length), rows.states)
        states.flags.writeable = False
        return states

    def _is_fixed(self, name: str) -> bool:
        return name in _keywords() and name != "attacker" and not hasattr(self, name)

    def __setattr__(self, name: str, value: object) -> None:
        if self._is_fixed(name):  # no error, since a program may keep a value of its own there
            warnings.warn(FIXED.format(name), stacklevel=2)
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: object, *, force: bool = True) -> bool:
        """Set an attribute, but refuse a keyword that is fixed, since setting it would have no effect.

        Args:
            name: The attribute's name. Of the environment's keywords, only "attacker" can be set.
            value: Its new value.
            force: Whether to make the attribute if it does not exist.
        """
        if self._is_fixed(name):
            raise AttributeError(FIXED.format(name))
        if settable := force or hasattr(self, name):
            setattr(self, name, value)
        return settable
