"""Plot an episode with and without the shield, draw it in the certified set, and save a rendered frame."""

import gymnasium as gym
from PIL import Image

from cra_gym.plots import plot_certified_set, plot_episodes, record_episode

scene = {
    "env_id": "CRA/HighwayACC-v1",
    "attacker": "worst_case",
    "options": {"state": [25, 25, 60]},
    "max_episode_steps": 200,
}
recordings = {
    "with the shield": record_episode("full_throttle", lead="brake", **scene),
    "without": record_episode("full_throttle", lead="brake", shield=None, **scene),
}
plot_episodes(recordings, "episodes.png")

# Behind a lead at constant speed, the whole trajectory lies in one slice of the certified set.
plot_certified_set(record_episode("full_throttle", lead="constant", **scene), "certified_set.png")

env = gym.make("CRA/HighwayACC-v1", render_mode="rgb_array")
env.reset(seed=0)
for _ in range(100):
    *_, info = env.step([1.0])
    if info["intervened"]:
        break
Image.fromarray(env.render()).save("frame.png")
print("Saved episodes.png, certified_set.png and frame.png")
