"""Train PPO behind the shield, with attacks that grow, and compare it with IDM. Leave out the sizes for a full run."""

from stable_baselines3.common.callbacks import BaseCallback

import cra_gym
from cra_gym.plots import plot_learning_curves
from cra_gym.training import next_folder


class Curriculum(BaseCallback):
    def _on_rollout_start(self) -> None:
        rate = 0.02 * min(1, self.num_timesteps / 10_000)
        self.training_env.set_attr("attacker", cra_gym.Attacker(rate=rate))  # from each episode's next reset

    def _on_step(self) -> bool:
        return True


env_id, sizes = "CRA/HighwayACC-v1", {"steps": 20_000, "num_envs": 16, "checkpoint_every": 4000}
run = cra_gym.train(next_folder("runs", "example"), env_id, control="rate", callbacks=[Curriculum()], **sizes)
print(f"{sum(row['violations'] for row in run.log):.0f} violations in training; saved in {run.folder}")
plot_learning_curves(run, run.folder / "curves.png")

agent = cra_gym.load_run(run.folder).controller  # any time later, and without torch
rivals = {"mine": agent, "a full run": "trained_ppo", "IDM": "tuned_idm"}
print(cra_gym.evaluate(rivals, env_id, episodes=20, attacker="worst_case"))
