"""What happened in the training episodes since the log's last row."""

from collections import Counter
from typing import Any

from cra_gym.architectures import Status
from cra_gym.evaluation.episodes import ONLINE


class Tally:
    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self.statuses: Counter[Status] = Counter()
        self.interventions = 0
        self.cost = 0.0
        self.returns: list[float] = []  # without the training's own penalties
        self.charged = 0.0  # by those

    def add(self, infos: list[dict[str, Any]]) -> None:
        """Count one epoch for each info."""
        self.statuses.update([info["status"] for info in infos])
        self.interventions += sum([info["intervened"] for info in infos])
        self.cost += sum([info["cost"] for info in infos])

    def end_episode(self, earned: float, charged: float) -> None:
        """The learner has `earned` the task's return less what the training has `charged`."""
        self.returns.append(earned + charged)
        self.charged += charged

    def take(self) -> dict[str, Any]:
        """The counts so far, which then begin anew."""
        epochs = self.statuses.total()
        row = {
            "epochs": epochs,
            "episodes": len(self.returns),
            "return": sum(self.returns) / len(self.returns) if self.returns else None,
            "violations": self.statuses[Status.UNSAFE],
            "interventions": int(self.interventions),
            "availability": sum(self.statuses[status] for status in ONLINE) / epochs,
            "agent_share": self.statuses[Status.NORMAL] / epochs,
            "cost": float(self.cost),
            "charged": self.charged / len(self.returns) if self.returns else None,
        }
        self._clear()
        return row
