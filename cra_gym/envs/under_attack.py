"""An architecture, an attacker and a shield around an environment that somebody else wrote."""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, SupportsFloat, Unpack

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from cra_gym.attackers import get_attacker
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.branching import reseed
from cra_gym.engine.certificates import with_tolerance
from cra_gym.engine.kernel import calls
from cra_gym.engine.kernel.batch import Batch
from cra_gym.engine.simulation import ONLY, Simulation
from cra_gym.envs.catalog import resolve
from cra_gym.envs.conformance import Conformance
from cra_gym.envs.infos import each_info
from cra_gym.typing import AttackerLike, PlantLike, SharedKeywords
from shields import Certificate, NotCertifiable
from shields.exact.cycle import UP
from shields.exact.parser import parse_number
from shields.kinds import kind_of
from shields.numeric import finite_limits, limits, magnitude, rounded
from shields.runtime.rounding import FLOAT32, Coarseness, calls_as_disturbances
from shields.shield import coarse_shield

ROUNDING_TOLERANCE = 1e-9  # where no certificate can allow for it, this much still counts as rounding


class UnderAttack(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Puts an architecture, an attacker and a shield around an environment that you already have.

    Spaces, observations and rewards stay the environment's own, and a violation terminates the episode. So with
    `sensors` only the shield sees readings; give the agent `info["reading"]` if it should too.

    Args:
        env: The environment. The limits of its actions stand for the limits of the plant's inputs.
        plant: Its model, as for CRA/Plant-v0. One step of `env` must be one epoch of the plant.
        read_state: A function of `env` that gives the plant's state.
        write_state: A function of `env` and a state, which sets that state and returns the observation of it.
            With this, a start that is not certified gives way to a certified one.
        tolerance: How far a step may end from the model's, as a share of each state's range. The certificate is
            proved for that error, and a step that strays further turns `info["certified"]` false. If only less can
            be proved, a warning says so, and the attribute `tolerance` holds it.
        **keywords: Those of CRA/Plant-v0, except for `disturbance`, `intervention_penalty` and `control`.

    Example:
        >>> inner = gym.make("MountainCarContinuous-v0")
        >>> env = UnderAttack(inner, "gym_mountain_car", lambda env: env.unwrapped.state, architecture="bft++")
    """

    def __init__(
        self,
        env: gymnasium.Env,  # type: ignore[type-arg]
        plant: PlantLike,
        read_state: Callable[[Any], ArrayLike],
        *,
        write_state: Callable[[Any, np.ndarray], object] | None = None,
        tolerance: float = 1e-9,
        **keywords: Unpack[SharedKeywords],
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, plant=plant, read_state=read_state, write_state=write_state, tolerance=tolerance, **keywords
        )
        super().__init__(env)
        if "disturbance" in keywords or "intervention_penalty" in keywords:
            raise ValueError("the wrapped environment makes its own disturbances and rewards")
        if keywords.get("control", "input") != "input":
            raise ValueError(
                "control: the wrapped environment keeps its own actions, so they cannot be rates"
            )
        share = float(parse_number(tolerance, "tolerance"))
        if share < 0:
            raise ValueError(f"tolerance: expected 0 or more, got {tolerance}")
        self.settings = replace(resolve("CRA/Plant-v0", {"plant": plant, **keywords}), foreign=True)
        self.read_state, self.write_state, self._coarse = read_state, write_state, False
        system, space = self.settings.system, env.action_space
        usable = isinstance(space, gymnasium.spaces.Box) and space.is_bounded()
        if not usable or space.shape != (len(system.inputs),) or space.dtype not in (np.float32, np.float64):
            raise ValueError(
                "the action space must be a bounded Box of float32 or float64, with one entry for each of "
                f"{', '.join(system.inputs)}; got {space}"
            )
        assert isinstance(space, gymnasium.spaces.Box)
        self._action_limits = np.array([space.low, space.high], np.float64)
        self._input_limits = np.array(limits(system.inputs))
        self.tolerance, self.certificate = self._prove(share, given=keywords.get("certificate") is not None)
        if self.tolerance < share:
            warnings.warn(
                f"No certificate was found that allows for tolerance={share:g} in every step, so steps are held to "
                f"{self.tolerance:g}, and one that strays further turns `certified` false. A longer recovery, or a "
                "model that is closer to the environment, may help.",
                stacklevel=2,
            )
        self._seeded_by: np.random.Generator | None = None
        self._prepare(relative=0.0)

    def _errors(self, share: float) -> dict[str, Fraction]:
        system = self.settings.system
        widths = np.ptp(finite_limits(system), axis=0)
        return {x: rounded(share * width, 12) for x, width in zip(system.states, widths, strict=True)}

    def _prove(self, wanted: float, given: bool) -> tuple[float, Certificate | None]:
        """The tolerance, or as much of it as can be proved, and its certificate."""
        settings = self.settings
        plain = settings.shield.certificate if settings.shield else None
        if plain is None or (settings.shield_mode is None and not settings.architecture.supervised):
            return wanted, plain  # nothing is claimed
        lesser = [wanted / 2, *(wanted / 4 / 10**digits for digits in range(9))]
        for share in [wanted, *(share for share in lesser if share > ROUNDING_TOLERANCE)]:
            search = not (given or settings.plant.direct) and share > max(wanted / 5, ROUNDING_TOLERANCE)
            with suppress(NotCertifiable):
                return share, self._with_float32(with_tolerance(plain, self._errors(share), search=search))
        return min(wanted, ROUNDING_TOLERANCE), plain

    def _with_float32(self, certificate: Certificate) -> Certificate:
        """Proved for that rounding too, where it has the room."""
        with suppress(NotCertifiable):
            return with_tolerance(certificate, kind_of(certificate).float32_errors(certificate), search=False)
        return certificate

    def _prepare(self, relative: float) -> None:
        """Build the shield and the model for states that are rounded by this share of their size."""
        system, certificate = self.settings.system, self.certificate
        if certificate is not None:
            actions, inputs = self._action_limits, self._input_limits
            precision = float(np.finfo(self.action_space.dtype).eps)  # type: ignore[arg-type]
            casts = precision * np.abs(actions).max(0) / np.ptp(actions, axis=0) * np.ptp(inputs, axis=0)
            errors, plain = (
                {},
                calls_as_disturbances(certificate.system.in_proof, certificate.bounds.enclosure),
            )
            roundings = self._errors(min(self.tolerance, ROUNDING_TOLERANCE))
            for x in plain.states:
                gains = [magnitude(plain.dynamics[x].derivative(u), plain) for u in system.inputs]
                unproved = max(roundings[x] - certificate.system.tolerance.get(x, 0), Fraction(0))
                errors[x] = float(unproved) + float(system.epoch) * float(casts @ gains)
            shield = coarse_shield(certificate, Coarseness(relative, errors))
            self.settings = replace(self.settings, shield=shield)
        self.simulation, self._relative = Simulation(self.settings), relative
        self._conformance = Conformance(self.simulation, self._errors(self.tolerance), relative)

    @property
    def attacker(self) -> AttackerLike:
        """The attacker. Setting it takes effect at the next reset."""
        return self.settings.attacker

    @attacker.setter
    def attacker(self, attacker: AttackerLike) -> None:
        self.settings = replace(self.settings, attacker=get_attacker(attacker))
        self.simulation.change_attacker(attacker, ONLY)

    @property
    def agent_is_next(self) -> bool:
        """Whether the next epoch is the agent's, unless an intrusion begins in it."""
        return bool(self.simulation.episodes["stage"][0] == UP)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options and "attacker" in options:
            self.attacker = options["attacker"]
            options = {key: value for key, value in options.items() if key != "attacker"} or None
        observation, info = self.env.reset(seed=seed, options=options)
        state = self._read()
        if self._coarse and not self._relative:
            stream = self.simulation.episodes["stream"].copy()  # an earlier seed must still count
            self._prepare(relative=FLOAT32)
            self.simulation.episodes["stream"] = stream
        if seed is not None:
            self.simulation.seed(0, seed)
            self._seeded_by = self.np_random
        self._follow_generator()
        if self.write_state is not None and not calls.start_room(self.simulation.records, state) >= 0:
            self.simulation.reset(ONLY)
            observation = self.write_state(self.env, self.simulation.current_states[0])
            if observation is None:
                raise ValueError("write_state: it must return the observation of the state that it has set")
            state = self._read()
        return observation, self._info(
            info, self.simulation.reset(ONLY, self._conformance.on_walls(state)[None]), state
        )

    def _follow_generator(self) -> None:
        """A new `np_random` decides the attacks too. Its own draws stay the wrapped environment's."""
        if (generator := self.np_random) is not self._seeded_by and isinstance(
            generator, np.random.Generator
        ):
            reseed(self.simulation, copy.deepcopy(generator))
        self._seeded_by = generator

    def _info(self, theirs: dict[str, Any], batch: Batch, state: np.ndarray) -> dict[str, Any]:
        batch.endings[:] = 0  # the wrapped environment ends its own episodes
        (own,) = each_info(batch, self.settings.numpy_info)
        del own["disturbance"]
        return {**theirs, **own, "state": state}

    def _read(self) -> np.ndarray:
        reading = self.read_state(self.env)
        state = finite_array(reading, "read_state", (self.simulation.states,)).copy()
        self._coarse |= bool(np.result_type(np.asarray(reading), np.float32) == np.float32)
        return state

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        simulation, episode = self.simulation, self.simulation.episodes[0]
        if not simulation.started or episode["terminated"]:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        command = _mapped(
            finite_array(action, "action", (simulation.inputs,)), self._action_limits, self._input_limits
        )
        self._follow_generator()
        simulation.ask_players()
        calls.input_only(simulation.records, command)
        applied = episode["input"][: simulation.inputs].copy()
        sent = _mapped(applied, self._input_limits, self._action_limits).astype(self.action_space.dtype)
        observation, reward, terminated, truncated, info = self.env.step(sent)

        state = self._read()
        received = _mapped(sent, self._action_limits, self._input_limits)
        seen, explained, least_h, least_limit = self._conformance.judge(received, state)
        episode["state"][: simulation.states] = seen
        calls.conclude_only(simulation.records, bool(explained), least_h, least_limit)
        episode["certified"] &= least_h >= 0  # it shows that the model is wrong between samples
        info = self._info(info, simulation.observe(ONLY), state)  # a callable's errors are asked for here
        return observation, reward, terminated or least_h < 0, truncated, info


def _mapped(values: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    if np.array_equal(source, target):
        return np.array(values, np.float64)
    return target[0] + (values - source[0]) / (source[1] - source[0]) * (target[1] - target[0])
