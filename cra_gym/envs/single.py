"""The single environments."""

from typing import Any

import gymnasium
import numpy as np

from cra_gym.architectures import Status, Transition
from cra_gym.engine import step as kernel
from cra_gym.hooks import finite_array
from cra_gym.settings import resolve
from cra_gym.simulation import TRUNCATION_REASONS, Simulation
from shields import Certificate
from shields.exact.cycle import UP
from shields.exact.fields import choice
from shields.shield import Shield

_STATUSES = tuple(Status)
_ONLY = np.zeros(1, np.int64)


class ResilientEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """A plant under an architecture, an attacker and a shield. docs/environments.md has the keywords and `info`."""

    env_id: str
    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = choice(render_mode, "render_mode", (None, *self.metadata["render_modes"]))
        self.settings = resolve(self.env_id, keywords)
        self.simulation = Simulation(self.settings)
        self.observation_space = self.simulation.observation_space
        self.action_space = self.simulation.action_space
        self._action_shape = self.action_space.shape
        self._seeded_by: np.random.Generator | None = None
        self._renderer: Any = None

    @property
    def shield(self) -> Shield | None:
        """For margins and admissible inputs. It is there with shield=None too, if a certificate exists."""
        return self.settings.shield

    @property
    def certificate(self) -> Certificate | None:
        return None if self.shield is None else self.shield.certificate

    @property
    def transitions(self) -> list[Transition]:
        """The transitions of the last step, with the labels of the paper's Table 1."""
        return self.simulation.transitions(0)

    @property
    def agent_is_next(self) -> bool:
        """Whether the next epoch is the agent's, unless an intrusion begins in it."""
        return bool(self.simulation.episodes["stage"][0] == UP)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        simulation = self.simulation
        starts = simulation.given_starts(options, 1)
        super().reset(seed=seed)
        if seed is not None or self.np_random is not self._seeded_by:
            simulation.seed(0, int(self.np_random.integers(2**63)) if seed is None else seed)
            self._seeded_by = self.np_random
        observation = simulation.reset(_ONLY, starts)[0]
        if self.render_mode == "human":
            self.render()
        return observation, {
            "state": simulation.current_states[0],
            "certified": bool(simulation.episodes["certified"][0]),
        }

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        simulation = self.simulation
        if not simulation.started:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        plain = type(action) is np.ndarray and action.shape == self._action_shape and action.dtype.kind == "f"
        hooks = simulation.hooks
        if plain and hooks is None:
            action = action.astype(np.float64)  # the kernel refuses one that is not finite
        else:
            action = finite_array(action, "action", (simulation.inputs,))
            if hooks is not None:
                hooks.before_step(simulation, False)
        observation, state = np.empty(simulation.width, np.float32), np.empty(simulation.states)
        applied, disturbance = np.empty(simulation.inputs), np.empty(simulation.disturbances)
        status, reward, min_h, ending, intervened, certified = kernel.step_one(
            simulation.model,
            simulation.tables,
            simulation.episode_bytes,
            action,
            observation,
            state,
            applied,
            disturbance,
        )
        if status < 0:
            finite_array(action, "action", (simulation.inputs,))
        if hooks is not None:
            observation, reward = simulation.observe(_ONLY)[0], reward + float(hooks.rewards(simulation)[0])
        terminated = min_h < 0
        info = {
            "state": state,
            "status": _STATUSES[status],
            "input": applied,
            "disturbance": disturbance,
            "min_h": min_h,
            "cost": 1.0 if terminated else 0.0,
            "intervened": intervened,
            "certified": certified,
        }
        if ending in TRUNCATION_REASONS:
            info["truncation_reason"] = TRUNCATION_REASONS[ending]
        if self.render_mode == "human":
            self.render()
        return observation, reward, terminated, ending > 0, info

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn(
                "render() needs a render_mode, as in gym.make(..., render_mode='rgb_array')"
            )
            return None
        if self._renderer is None:
            from cra_gym.rendering import Renderer

            self._renderer = Renderer(self.render_mode, self.metadata["render_fps"])
        return self._renderer.render(self.simulation, 0)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_renderer": None}


class HighwayACC(ResilientEnv):
    """Adaptive cruise control behind a lead that keeps to 5 to 45 m/s.

    ## Action Space
    One number in [-1, 1]: -1 is 6 m/s^2 of braking, 0 no input, +1 is 2 m/s^2 of throttle.

    ## Observation Space
    (v_l - 20)/10, (v_f - 20)/10, (D - 40)/40 and (v_l - v_f)/5, each clipped to [-10, 10]; then the up-time
    since the last recovery, from 0 to 1. Nothing in it announces an intrusion.

    ## Rewards
    In (0, 1] for each epoch: 1 for following within 5 m + 0.8 s, or cruising at the set speed, with no input.
    A violation earns -10, and less still under an intervention penalty.

    ## Starting State
    The lead at 12 to 33 m/s, the follower within 3 m/s of it, 2 to 30 m behind the least certified gap.

    ## Episode End
    Terminated when the gap falls below 2 m at any time; truncated after 600 epochs or at a trace's end.

    ## Arguments
    `plant`, `lead`, `replay`, `widen_bounds`, and the keywords that all ids share.
    """

    env_id = "CRA/HighwayACC-v0"


class StopAndGoACC(ResilientEnv):
    """Cruise control behind a lead that may stop, under a budget of intrusions.

    ## Action Space, Rewards
    As on the highway.

    ## Observation Space
    The highway's, then the share of the budget that the shield knows to be left.

    ## Starting State
    The lead at 0 to 17 m/s or at the beginning of its trace, the follower as on the highway; or a scenario's.

    ## Episode End
    Terminated on a violation; truncated at a trace's end, or without a trace after 600 epochs.

    ## Arguments
    The highway's, and `scenario`. `budget` is 5 unless given.
    """

    env_id = "CRA/StopAndGoACC-v0"


class PaperACC(ResilientEnv):
    """The case study of Maruf et al., unchanged.

    ## Action Space
    The input u in [-1, 1].

    ## Observation Space
    (v_l, v_f, D)/4, then the up-time from 0 to 1.

    ## Rewards
    1 - u**2 / 2 for each epoch, and -10 for a violation. The paper has no reward.

    ## Starting State
    (0, 0, 3).

    ## Episode End
    Terminated on a violation; truncated, with `info["truncation_reason"]`, when the state leaves X.

    ## Arguments
    The keywords that all ids share.
    """

    env_id = "CRA/PaperACC-v0"


class PlantEnv(ResilientEnv):
    """Any polynomial plant.

    ## Action Space
    One number in [-1, 1] for each input.

    ## Observation Space
    The plant's observation (by default the state, with its domain scaled to [-1, 1]), then the up-time.

    ## Rewards
    The plant's reward; by default 1 less half the mean squared input, as a share of its limit.

    ## Starting State
    A certified draw from the plant's start, by default from its domain.

    ## Episode End
    Terminated on a violation; truncated after 600 epochs, or if the state diverges.

    ## Arguments
    `plant`, `disturbance`, and the keywords that all ids share.
    """

    env_id = "CRA/Plant-v0"
