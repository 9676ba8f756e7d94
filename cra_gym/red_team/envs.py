"""CRA/RedTeam-v0, single and vector."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space

from cra_gym.architectures import Status
from cra_gym.engine import step as kernel
from cra_gym.envs.single import ResilientEnv
from cra_gym.envs.vector import ResilientVectorEnv, step_info
from cra_gym.hooks import finite_array
from cra_gym.red_team.duel import Duel, target_keywords
from cra_gym.red_team.interface import INTRUDING
from cra_gym.red_team.learned import DEFAULT_TARGET
from cra_gym.simulation import TRUNCATION_REASONS


class RedTeam(ResilientEnv):
    """The learner attacks a fixed controller, as far as the architecture lets it.

    ## Action Space
    Numbers in [-1, 1]. If the first is above -0.75, the attacker intrudes at this chance or stays in;
    otherwise it waits or lets go. One for each input follows, on the controller's scale, and with
    `drives_lead` one for each disturbance.

    ## Observation Space
    The scaled state; then 0 or 1 for: an intrusion may begin, the attacker holds the actuator, the status is
    normal; then the up-time from 0 to 1.

    ## Rewards
    10 times the epoch's gain in closeness, c / (c + h), and 10 more for a violation. c is 10 m between cars,
    and a tenth of the range of h on other plants.

    ## Starting State, Episode End
    The target's, seed for seed.

    ## Arguments
    `controller`: anything that `cra_gym.evaluate` takes. `target`: the id of the attacked environment.
    `drives_lead`: the learner also chooses the lead's acceleration, or the disturbance, within its bounds.
    All other keywords are the target's; `shield` stands in front of the controller.
    """

    def __init__(
        self,
        controller: Any = "idm",
        target: str = DEFAULT_TARGET,
        drives_lead: bool = False,
        **keywords: Any,
    ) -> None:
        self.env_id = target
        super().__init__(**target_keywords(target, drives_lead, keywords))
        self.simulation = Duel(self.simulation, controller, drives_lead)
        self.observation_space = self.simulation.observation_space
        self.action_space = self.simulation.action_space

    @property
    def agent_is_next(self) -> bool:
        """Whether the attacker's next action can count."""
        duel = self.simulation
        assert isinstance(duel, Duel)
        status = duel.stage_status(int(duel.episodes["stage"][0]))
        return duel.interface.drives_lead or bool(duel.may_intrude()[0] or INTRUDING[status])

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        simulation = self.simulation
        if not simulation.started:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        batch, _ = simulation.step(finite_array(action, "action", simulation.action_space.shape)[None], False)
        info = {
            key: values[0] if values.ndim > 1 else values.item() for key, values in step_info(batch).items()
        }
        info["status"] = Status(info["status"])
        if reason := TRUNCATION_REASONS.get(int(simulation.episodes["ending"][0])):
            info["truncation_reason"] = reason
        if self.render_mode == "human":
            self.render()
        terminated, truncated = (batch.flags[row].item() for row in (kernel.TERMINATED, kernel.TRUNCATED))
        return batch.observations[0], batch.numbers[kernel.REWARD].item(), terminated, truncated, info


class RedTeamVector(ResilientVectorEnv):
    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        controller: Any = "idm",
        target: str = DEFAULT_TARGET,
        drives_lead: bool = False,
        **keywords: Any,
    ) -> None:
        self.env_id = target
        super().__init__(num_envs, max_episode_steps, **target_keywords(target, drives_lead, keywords))
        self.simulation = Duel(self.simulation, controller, drives_lead)
        self.single_observation_space = self.simulation.observation_space
        self.single_action_space = self.simulation.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
