"""CRA/RedTeam-v0, single and vector."""

from typing import Any

from gymnasium import Env
from gymnasium.vector import VectorEnv

from cra_gym.envs.single import ResilientEnv
from cra_gym.envs.vector import ResilientVectorEnv
from cra_gym.registry import RED_TEAM


class RedTeam(ResilientEnv, Env[Any, Any]):
    """The learner attacks a fixed controller, as far as the architecture lets it.

    - Action: numbers in [-1, 1]. If the first is above -0.75, the attacker intrudes at this chance or stays in;
      otherwise it waits or lets go. One for each input follows, and with `drives_lead` one for each disturbance.
      With `spoofs`, one for each state ends it: the error in the reading that the controller is about to act on.
    - Observation: the scaled state; then 0 or 1 for: an intrusion may begin, the attacker holds the actuator, the
      status is normal; then the up-time from 0 to 1.
    - Reward: 10 times the epoch's gain in c / (c + h), where c is `Plant.near`, and 10 more for a violation.
    - Start and end: the target's, seed for seed.

    On a platoon, actions and observations have a row for each car's intruder, which also earns from the car behind.

    It takes these keywords, and all of the target's. `shield` stands in front of the controller.

    - `controller`: anything that `cra_gym.evaluate` takes; by default "idm", or a registered id's first baseline.
    - `target`: the id of the attacked environment; by default the controller's own, or else CRA/HighwayACC-v0.
    - `drives_lead`: whether the learner also chooses the lead's acceleration, or the disturbance.
    - `spoofs`: whether it also chooses the sensors' errors.
    """

    env_id = RED_TEAM


class RedTeamVector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):  # skrl looks only at the direct bases
    """Many episodes of `RedTeam` in one compiled call."""

    env_id = RED_TEAM
