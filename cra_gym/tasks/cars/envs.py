"""The classes that `gym.make` and `gym.make_vec` give for the cars. Their ids' entries say all that they do.

skrl knows an environment only by its direct bases, so each names Gymnasium's class too.
"""

from typing import Any

from gymnasium import Env
from gymnasium.vector import VectorEnv

from cra_gym.envs.single import ResilientEnv
from cra_gym.envs.vector import ResilientVectorEnv


class HighwayACC(ResilientEnv, Env[Any, Any]):
    env_id = "CRA/HighwayACC-v0"


class HighwayACCVector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = "CRA/HighwayACC-v0"


class StopAndGoACC(ResilientEnv, Env[Any, Any]):
    env_id = "CRA/StopAndGoACC-v0"


class StopAndGoACCVector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = "CRA/StopAndGoACC-v0"


class HighwayACCv1(ResilientEnv, Env[Any, Any]):
    env_id = "CRA/HighwayACC-v1"


class HighwayACCv1Vector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = "CRA/HighwayACC-v1"


class StopAndGoACCv1(ResilientEnv, Env[Any, Any]):
    env_id = "CRA/StopAndGoACC-v1"


class StopAndGoACCv1Vector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = "CRA/StopAndGoACC-v1"


class TrafficACC(ResilientEnv, Env[Any, Any]):
    env_id = "CRA/TrafficACC-v1"


class TrafficACCVector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = "CRA/TrafficACC-v1"


class PlatoonACC(ResilientEnv, Env[Any, Any]):
    env_id = "CRA/PlatoonACC-v1"


class PlatoonACCVector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = "CRA/PlatoonACC-v1"


class PaperACC(ResilientEnv, Env[Any, Any]):
    env_id = "CRA/PaperACC-v0"


class PaperACCVector(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = "CRA/PaperACC-v0"
