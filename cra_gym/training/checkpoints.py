"""Checkpoints, the log and the progress bar of a run."""

import time
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from tqdm import tqdm

from cra_gym.runs.arrays import save_arrays
from cra_gym.runs.run import LOG, STATE, Run, checkpoint_path
from cra_gym.training.models import policy_of, seed_from
from cra_gym.training.state import lagrangian_of, restore_state, save_state
from shields.files import write_atomically


class Checkpointer(BaseCallback):
    """Takes up the folder's state if it has one, and saves between updates."""

    def __init__(self, run: Run, model: Any, progress: bool) -> None:
        super().__init__()
        self.run, self.model, self.tally = run, model, model.env.unwrapped.tally
        self.rows: list[dict[str, Any]] = []
        if (run.folder / STATE).exists():
            self.rows = restore_state(run.folder / STATE, model)
            seed_from(model, run.config.seed)
            self._publish()
        elif run.checkpoints:
            raise ValueError(f"{run.folder} has checkpoints but no {STATE}, so it cannot go on")
        for scratch in run.folder.glob("**/.*.tmp"):  # of a write that was killed
            scratch.unlink()
        self.saved_at = model.num_timesteps
        self.clocks = time.perf_counter(), time.process_time()
        self.bar = tqdm(
            desc=run.config.algorithm.upper(),
            total=run.config.steps,
            initial=min(self.saved_at, run.config.steps),
            unit=" steps",
            unit_scale=True,
            mininterval=1,
            disable=not progress,
        )

    def close(self) -> None:
        self.bar.close()
        self.model.logger.close()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps, every = self.model.num_timesteps, self.run.config.checkpoint_every
        if steps // every > self.saved_at // every:
            self._save()
        self.bar.update(steps - self.bar.n)

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self.saved_at:
            self._save()
        self.bar.update(min(self.model.num_timesteps, self.run.config.steps) - self.bar.n)

    def _save(self) -> None:
        before, self.clocks = self.clocks, (time.perf_counter(), time.process_time())
        self.saved_at = self.model.num_timesteps
        row = {"steps": self.saved_at, **self.tally.take()}
        spent = [round(now - then, 3) for then, now in zip(before, self.clocks, strict=True)]
        row["seconds"], row["cpu_seconds"] = spent
        if lagrangian := lagrangian_of(self.model):
            row["multiplier"] = lagrangian.multiplier
        self.rows.append(row)
        if self.run.additions.get("tensorboard"):
            for name in row.keys() - {"steps"}:
                self.model.logger.record(f"cra_gym/{name}", row[name])
            self.model.logger.dump(self.saved_at)
        save_state(self.run.folder / STATE, self.model, self.rows)
        self._publish()
        returns = [f"return {r['return']:.1f}" for r in self.rows if r["episodes"]][-1:]
        violations = f"violations {sum(r['violations'] for r in self.rows)}"
        self.bar.set_postfix_str(", ".join([*returns, violations]), refresh=False)

    def _publish(self) -> None:
        """Both files follow from the state, so a kill between the three writes loses nothing."""
        names = list(self.rows[-1])  # a run from an earlier release began with fewer
        lines = [names, *(map(row.get, names) for row in self.rows)]
        text = "".join(",".join("" if cell is None else str(cell) for cell in line) + "\n" for line in lines)
        write_atomically(self.run.folder / LOG, text)
        path = checkpoint_path(self.run.folder, self.model.num_timesteps)
        if policy := policy_of(self.model):
            policy.save(path)
        else:
            save_arrays(path, {"squashed": False, "needs_torch": True})
