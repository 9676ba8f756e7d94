"""The single environments."""

from typing import TYPE_CHECKING, Any, Literal, Unpack

import gymnasium
import numpy as np
from numpy import array, empty, float64
from numpy.typing import ArrayLike

from cra_gym.architectures import Transition
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.branching import set_states
from cra_gym.engine.kernel.batch import OUTCOMES, Batch, info_of
from cra_gym.engine.kernel.records import Ending
from cra_gym.engine.kernel.step import step
from cra_gym.engine.simulation import ONLY
from cra_gym.envs.attributes import Simulated
from cra_gym.envs.catalog import simulate
from cra_gym.envs.classes import class_named, document
from cra_gym.envs.infos import STATUS_CODES, STATUSES, add_reason, each_info
from cra_gym.envs.lines import by_episode
from cra_gym.registry import ANY_PLANT
from cra_gym.typing import EnvKeywords
from shields.validation import choice

if TYPE_CHECKING:
    from cra_gym.drawing.renderer import Renderer

_NONE = np.empty(0)
_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)  # a type would be looked up at each call


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray | np.generic) and not value.ndim else value


class ResilientEnv(Simulated, gymnasium.Env[np.ndarray, np.ndarray]):
    """A plant under an architecture, an attacker and a shield. This is `env.unwrapped` after `gym.make`.

    Args:
        render_mode: "rgb_array" for frames from `render`, "human" for a window, or None.
        **keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.
    """

    env_id: str
    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        document(cls, ResilientEnv)

    def __init__(
        self, render_mode: Literal["rgb_array", "human"] | None = None, **keywords: Unpack[EnvKeywords]
    ) -> None:
        self.render_mode = choice(render_mode, "render_mode", (None, *self.metadata["render_modes"]))
        self._take(by_episode(simulate(self.env_id, 1, None, keywords)), self.env_id, keywords)
        self.observation_space = self.simulation.observation_space
        self.action_space = self.simulation.action_space
        self._action_shape = self.simulation.action_space.shape
        # A controller for one car gives a column for a platoon.
        self._action_shapes = [
            self._action_shape,
            *[(*self._action_shape, 1)] * bool(self.simulation.line_length),
        ]
        self._outcomes = np.empty(OUTCOMES.size, np.uint8)
        self._renderer: Renderer | None = None

    @property
    def transitions(self) -> list[Transition]:
        """The transitions of the last step, with the labels of the paper's Table 1. A platoon's are by car."""
        return self.simulation.transitions(0)

    @property
    def agent_is_next(self) -> bool:
        """Whether the next epoch is the agent's, unless an intrusion begins in it."""
        return self.simulation.agent_is_next

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode, and give its first observation and `info`.

        Args:
            seed: Fixes the start, the lead and the attacker's draws, in this episode and those that follow.
            options: "state" gives the start in physical units. "attacker" changes the attacker from now on.
        """
        simulation = self.simulation
        starts = simulation.given_starts(options, 1)
        simulation.take_attacker(options, ONLY)
        super().reset(seed=seed)
        if seed is not None or self.np_random is not self._seeded_by:
            simulation.seed(0, int(self.np_random.integers(2**63)) if seed is None else seed)
            self._seeded_by = self.np_random
        return self._shown(simulation.reset(ONLY, starts))

    def _shown(self, batch: Batch) -> tuple[np.ndarray, dict[str, Any]]:
        if self.render_mode == "human":
            self.render()
        return batch.observations[0], each_info(batch, self.settings.numpy_info)[0]

    @property
    def state(self) -> np.ndarray:
        """The plant's true state, in physical units. Assigning to it calls `set_state`."""
        return self._states()[0]

    @state.setter
    def state(self, state: ArrayLike) -> None:
        self.set_state(state)

    def set_state(self, state: ArrayLike) -> tuple[np.ndarray, dict[str, Any]]:
        """Put the plant into a state within the episode, and give the new observation and `info`.

        The time and any attack go on. `info["certified"]` stays true only if the guarantee holds from that state.

        Args:
            state: In physical units, and within the plant's domain. A platoon's has a row for each car.
        """
        return self._shown(set_states(self.simulation, ONLY, state))

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Run one epoch, and give the observation, the reward, `terminated`, `truncated` and `info`.

        Args:
            action: A number in [-1, 1] for each input. The shield may change it, and an attacker may replace it.
        """
        simulation, numpy_info = self.simulation, self.settings.numpy_info
        if self._np_random is not self._seeded_by:  # asked here too, since a call takes time
            self._follow_generator()
        if type(action) is np.ndarray and action.shape == self._action_shape and action.dtype.kind == "f":
            action = action.astype(_FLOAT64)  # the compiled step refuses one that is not finite
        else:
            action = finite_array(action, "action", *self._action_shapes).reshape(self._action_shape)
        if simulation.all_compiled:  # as below, but with no batch to build and take apart
            observation, state = empty(simulation.width, _FLOAT32), empty(simulation.states)
            applied, disturbance = empty(simulation.inputs), empty(simulation.disturbances)
            details = empty(simulation.details) if simulation.details else _NONE
            (model, tables, episodes), out = simulation.records, self._outcomes
            if not step(
                model, tables, episodes, action, observation, state, applied, disturbance, details, out
            ):
                finite_array(action, "action", self._action_shape)
            reward, min_h, cost, status, ending, terminated, intervened, certified = OUTCOMES.unpack(out)  # type: ignore[arg-type]
            if numpy_info:
                min_h, cost = float64(min_h), float64(cost)
                intervened, certified = array(intervened), array(certified)
            status = (STATUS_CODES if numpy_info else STATUSES)[status]
            info = info_of(state, status, applied, disturbance, min_h, cost, intervened, certified)
            if simulation.details:
                more = simulation.more_info(details)
                info |= more if numpy_info else {key: _plain(value) for key, value in more.items()}
            if numpy_info or ending:
                add_reason(info, ending, numpy_info)
        else:
            batch = simulation.step(finite_array(action, "action", self._action_shape)[None], False)
            observation, (info,) = batch.observations[0], each_info(batch, numpy_info)
            reward, terminated, ending = (row.item() for row in batch[1:4])
        if ending and ending == Ending.TRACE_ENDED:
            simulation.task.expect_length(int(simulation.rows.episodes["epoch"][0]))
        if self.render_mode == "human":
            self.render()
        return observation, reward, terminated, ending > 0, info

    def render(self) -> np.ndarray | None:  # type: ignore[override]
        """Draw the present state: as an array of pixels under "rgb_array", and in the window under "human"."""
        if self.render_mode is None:
            gymnasium.logger.warn(
                "render() needs a render_mode, as in gym.make(..., render_mode='rgb_array')"
            )
            return None
        if self._renderer is None:
            from cra_gym.drawing.renderer import Renderer

            self._renderer = Renderer(self.render_mode, self.metadata["render_fps"])
        return self._renderer.render(self.simulation, 0)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_renderer": None}


class PlantEnv(ResilientEnv, gymnasium.Env[np.ndarray, np.ndarray]):
    env_id = ANY_PLANT


def __getattr__(name: str) -> type:
    return class_named(name, ResilientEnv)
