"""The learner as the attacker: CRA/RedTeam-v0, and its policies as `attacker=` and `lead=`."""

from cra_gym.envs.ids import RED_TEAM as ENV_ID
from cra_gym.runs.attackers import LearnedAttacker
from cra_gym.runs.named import load_attacker

__all__ = ["ENV_ID", "LearnedAttacker", "load_attacker"]
