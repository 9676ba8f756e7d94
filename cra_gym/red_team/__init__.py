"""The learner as the attacker: CRA/RedTeam-v0, and its policies as `attacker=` and `lead=`."""

from cra_gym.controllers.learned_attacker import LearnedAttacker
from cra_gym.controllers.named import load_attacker
from cra_gym.registry import RED_TEAM as ENV_ID

__all__ = ["ENV_ID", "LearnedAttacker", "load_attacker"]
