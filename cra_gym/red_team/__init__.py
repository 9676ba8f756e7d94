"""The learner as the attacker: CRA/RedTeam-v0, and its policies as `attacker=` and `lead=`."""

from cra_gym.red_team.learned import ENV_ID, LearnedAttacker, load_attacker

__all__ = ["ENV_ID", "LearnedAttacker", "load_attacker"]
