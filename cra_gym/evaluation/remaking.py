"""An environment that a user has made, as the id and the keywords that make it again."""

from typing import Any

import gymnasium

from cra_gym import registry
from cra_gym.envs.attributes import Simulated
from cra_gym.evaluation.own_wrappers import is_a

# These leave observations and actions as they are.
_PASSIVE = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "StepWithCost", "VectorStepWithCost"),
    *(
        "Monitor",
        "VecMonitor",
        "VecCheckNan",
        "VecVideoRecorder",
        "VecNormalize",
        "Twins",
        "LineRewards",
        "Lagrangian",
    ),
    *("DummyVecEnv", "SyncVectorEnv"),
}


def unwrap(env: object) -> tuple[str, dict[str, Any], list[object]]:
    """The id, the keywords, and any VecNormalize that changes the observations."""
    limits, statistics = [], []
    while not isinstance(env, Simulated):
        if (kind := type(env).__name__) not in _PASSIVE:
            raise ValueError(_advice(env, kind))
        parts = vars(env)
        if isinstance(env, gymnasium.wrappers.TimeLimit):
            limits.append(parts["_max_episode_steps"])
        if is_a(type(env), "VecNormalize") and parts["norm_obs"]:
            statistics.append(env)
        env = parts["envs"][0] if "envs" in parts else parts.get("venv", parts.get("env"))
    env_id, keywords = env._made_with[0], env._present_keywords
    if registry.attacks(env_id):
        raise ValueError(
            f"env_id: in {env_id} the agent attacks; evaluate a controller on its target instead"
        )
    return env_id, {**keywords, **({"max_episode_steps": min(limits)} if limits else {})}, statistics


def _advice(env: object, kind: str) -> str:
    if kind == "UnderAttack":
        return "env_id: an evaluation runs only registered ids, so step an UnderAttack in a loop of your own"
    if isinstance(env, gymnasium.Wrapper) or is_a(type(env), "VecEnvWrapper"):
        return (
            f"env_id: an evaluation makes its environments anew, and cannot copy the wrapper {kind}; "
            f"pass the environment without it, and wrappers=[{kind}] (a functools.partial, if it takes arguments)"
        )
    return f"env_id: expected an id such as 'CRA/HighwayACC-v1', or one of our environments in this process; got {kind}"
