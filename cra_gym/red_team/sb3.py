"""CRA/RedTeam-v0 as Stable-Baselines3's VecEnv."""

from typing import Any

import gymnasium

from cra_gym.envs.sb3 import SB3VecEnv
from cra_gym.red_team import ENV_ID
from cra_gym.red_team.duel import Duel, target_keywords
from cra_gym.red_team.learned import DEFAULT_TARGET


class RedTeamVecEnv(SB3VecEnv):
    def __init__(
        self,
        num_envs: int = 1,
        *,
        controller: Any = "idm",
        target: str = DEFAULT_TARGET,
        drives_lead: bool = False,
        **keywords: Any,
    ) -> None:
        keywords.setdefault("max_episode_steps", gymnasium.spec(ENV_ID).max_episode_steps)
        super().__init__(target, num_envs, **target_keywords(target, drives_lead, keywords))
        self.simulation = Duel(self.simulation, controller, drives_lead)
        self.observation_space = self.simulation.observation_space
        self.action_space = self.simulation.action_space
