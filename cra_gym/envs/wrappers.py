"""Gymnasium wrappers for the environments of this package."""

from typing import Any, SupportsFloat

import gymnasium


class SkipUncontrolled(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Each step runs on until the agent is next, so it is asked only when its action can count.

    An intrusion that begins in that very epoch still takes the action's place, since none is announced.
    Rewards, costs and penalties add up, `min_h` is the least, `intervened` is true if it ever was, and
    `info["epochs"]` says how many epochs went by. The other keys are the last epoch's.
    """

    def __init__(self, env: gymnasium.Env) -> None:  # type: ignore[type-arg]
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        total, epochs, least_h, intervened = 0.0, 0, float("inf"), False
        sums: dict[str, Any] = {}
        while True:
            observation, reward, terminated, truncated, info = self.env.step(action)
            total, epochs = total + float(reward), epochs + 1
            sums = {key: sums.get(key, 0) + info[key] for key in ("cost", "penalties") if key in info}
            least_h, intervened = min(least_h, info["min_h"]), intervened or info["intervened"]
            if terminated or truncated or self.env.get_wrapper_attr("agent_is_next"):
                info = {**info, **sums, "min_h": least_h, "intervened": intervened, "epochs": epochs}
                return observation, total, terminated, truncated, info
