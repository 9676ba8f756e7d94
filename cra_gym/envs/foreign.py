"""An architecture, an attacker and a shield around an environment that somebody else wrote."""

from collections.abc import Callable
from itertools import product
from typing import Any, SupportsFloat

import gymnasium
import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine import step as kernel
from cra_gym.engine.layout import MODEL
from cra_gym.hooks import finite_array
from cra_gym.settings import resolve
from cra_gym.simulation import Simulation
from shields.exact.cycle import UP
from shields.exact.parser import parse_number
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import size
from shields.numeric import evaluate, finite_limits, limits, magnitude
from shields.runtime.layout import numerical_buffer

_ONLY = np.zeros(1, np.int64)


class UnderAttack(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Runs `env` under the keywords of CRA/Plant-v0. One of its steps must be one epoch of `plant`.

    `read_state(env)` gives the plant's state. The limits of `env`'s actions stand for the limits of the
    plant's inputs. Spaces, observations and rewards stay `env`'s, and a violation terminates the episode.

    Each step is held against the model. `info["certified"]` turns false if the new state, or a quantity that
    the proof bounds, is outside what the disturbances can give, by more than rounding and `tolerance` times each
    state's range. The shield keeps extra room for that slack; the flag also turns false if the room is used up.
    """

    def __init__(
        self,
        env: gymnasium.Env,  # type: ignore[type-arg]
        plant: Any,
        read_state: Callable[[Any], Any],
        *,
        tolerance: float = 1e-9,
        **keywords: Any,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, plant=plant, read_state=read_state, tolerance=tolerance, **keywords
        )
        super().__init__(env)
        if "disturbance" in keywords or "intervention_penalty" in keywords:
            raise ValueError("the wrapped environment makes its own disturbances and rewards")
        if parse_number(tolerance, "tolerance") < 0:
            raise ValueError(f"tolerance: expected 0 or more, got {tolerance}")
        self.settings = resolve("CRA/Plant-v0", {"plant": plant, **keywords})
        self.simulation, self.read_state = Simulation(self.settings), read_state
        system, space = self.settings.system, env.action_space
        usable = isinstance(space, gymnasium.spaces.Box) and space.is_bounded()
        if not usable or space.shape != (len(system.inputs),) or space.dtype not in (np.float32, np.float64):
            raise ValueError(
                "the action space must be a bounded Box of float32 or float64, with one entry for each of "
                f"{', '.join(system.inputs)}; got {space}"
            )
        assert isinstance(space, gymnasium.spaces.Box)
        self._action_limits, self._input_limits = (
            np.array([space.low, space.high], np.float64),
            np.array(limits(system.inputs)),
        )
        self._corners = list(product(*zip(*limits(system.disturbances), strict=True)))
        barriers = self.settings.shield.certificate.bounds.barriers if self.settings.shield else ()
        self._bounded_below = [Polynomial.variable(x) * sign for x in system.states for sign in (1, -1)]
        self._bounded_below += [member for barrier in barriers for member in (*barrier.chain, barrier.credit)]
        self._tolerance = tolerance * np.ptp(finite_limits(system), axis=0)

    @property
    def agent_is_next(self) -> bool:
        return bool(self.simulation.episodes["stage"][0] == UP)

    def _read(self) -> np.ndarray:
        given = self.read_state(self.env)
        state = finite_array(given, "read_state", (self.simulation.states,))
        self._precision = float(np.finfo(np.result_type(np.asarray(given), np.float32)).eps)
        return state

    def _slack(self, sizes: np.ndarray) -> np.ndarray:
        """How far a state of this size may be from the model's after one epoch."""
        return self._tolerance + 2 * self._precision * sizes

    def _make_room_for_slack(self) -> None:
        """Enlarge the shield's buffer by what the slack can add up to while the shield cannot answer it."""
        shield, system = self.settings.shield, self.settings.system
        if shield is None:
            return
        certificate, epoch = shield.certificate, float(system.epoch)
        speeds = np.array([float(size(flow, system.box)) for flow in system.dynamics.values()])
        casting = float(np.finfo(self.action_space.dtype).eps) * epoch * speeds  # type: ignore[arg-type]
        slack = self._slack(np.abs(finite_limits(system)).max(0)) + casting
        cycle = certificate.cycle
        epochs = 2 + cycle.corrupted + sum(phase.epochs for phase in cycle.phases)
        buffers = self.simulation.model.view(MODEL)[0]["shield"]["buffer"]
        for j, (barrier, proof) in enumerate(
            zip(certificate.bounds.barriers, certificate.timing_proofs, strict=True)
        ):
            buffers[j] = numerical_buffer(system, barrier.chain[0])
            for level, member in [*enumerate(barrier.chain), (1, barrier.credit)]:
                slopes = [magnitude(member.derivative(x), system) for x in system.states]
                buffers[j] += epochs * (proof.horizon * epoch) ** level * np.dot(slopes, slack)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.simulation.seed(0, seed)
        state = self._read()
        self._make_room_for_slack()
        self.simulation.reset(_ONLY, state[None])
        return observation, {
            **info,
            "state": state,
            "certified": bool(self.simulation.episodes["certified"][0]),
        }

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        simulation, episode = self.simulation, self.simulation.episodes[0]
        if not simulation.started or episode["terminated"]:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        command = _mapped(
            finite_array(action, "action", (simulation.inputs,)), self._action_limits, self._input_limits
        )
        if simulation.hooks is not None:
            simulation.hooks.before_step(simulation, False)
        kernel.input_only(simulation.model, simulation.tables, simulation.episode_bytes, command)
        applied = episode["input"][: simulation.inputs].copy()
        sent = _mapped(applied, self._input_limits, self._action_limits).astype(self.action_space.dtype)
        observation, reward, terminated, truncated, info = self.env.step(sent)

        state, explained, least_h, least_limit = self._hold_against_model(
            _mapped(sent, self._action_limits, self._input_limits)
        )
        episode["state"][: simulation.states] = state
        episode["assumptions_held"] &= explained
        kernel.conclude_only(simulation.model, simulation.episode_bytes, least_h, least_limit)
        episode["certified"] &= least_h >= 0 and self._has_margin(state)
        info = {
            **info,
            "state": state,
            "status": Status(episode["status"]),
            "input": applied,
            "min_h": least_h,
            "cost": float(least_h < 0),
            "intervened": bool(episode["intervened"]),
            "certified": bool(episode["certified"]),
        }
        return observation, reward, terminated or least_h < 0, truncated, info

    def _has_margin(self, state: np.ndarray) -> bool:
        shield, episode = self.settings.shield, self.simulation.episodes[0]
        if shield is None or not self.agent_is_next:
            return True
        left = None if self.settings.budget is None else max(0, int(episode["left"]))
        return shield.margin(state, int(episode["uptime"]), left) >= 0

    def _hold_against_model(self, applied: np.ndarray) -> tuple[np.ndarray, bool, float, float]:
        """The new state, whether the model explains it, the least h, and the least watched limit."""
        simulation, system = self.simulation, self.settings.system
        ends = np.repeat(simulation.current_states, len(self._corners), axis=0)
        lows = np.array(
            [
                kernel.predict(simulation.model, end, np.append(applied, corner))
                for end, corner in zip(ends, self._corners, strict=True)
            ]
        )
        state, explained = self._read(), bool(lows[:, 2].all())
        nearby = state + np.diag(self._slack(np.maximum(np.abs(state), np.abs(simulation.current_states[0]))))
        for quantity in self._bounded_below:
            value, around, reachable = (
                evaluate(quantity, system.states, points) for points in (state, nearby, ends)
            )
            explained &= bool(value + np.abs(around - value).sum() >= reachable.min())
        least_h = min(float(evaluate(constraint, system.states, state)) for constraint in system.safe)
        # Between samples only the model speaks: a dip counts if every disturbance gives it.
        return (
            state,
            explained,
            min(least_h, float(lows[:, 0].max())) if explained else least_h,
            float(lows[:, 1].min()),
        )


def _mapped(values: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    if np.array_equal(source, target):
        return np.array(values, np.float64)
    return target[0] + (values - source[0]) / (source[1] - source[0]) * (target[1] - target[0])
