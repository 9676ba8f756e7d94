"""What happened in the training episodes since the log's last row."""

from typing import Any

from cra_gym.architectures import Status


class Tally:
    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self.epochs = self.available = self.interventions = 0
        self.violations = 0.0
        self.returns: list[float] = []

    def add(self, infos: list[dict[str, Any]]) -> None:
        """Count one epoch for each info."""
        self.epochs += len(infos)
        self.available += [info["status"] for info in infos].count(Status.NORMAL)
        self.interventions += sum([info["intervened"] for info in infos])
        self.violations += sum([info["cost"] for info in infos])
        self.returns += [info["episode"]["r"] for info in infos if "episode" in info]

    def take(self) -> dict[str, Any]:
        """The counts so far, which then begin anew."""
        row = {
            "epochs": self.epochs,
            "episodes": len(self.returns),
            "return": sum(self.returns) / len(self.returns) if self.returns else None,
            "violations": int(self.violations),
            "interventions": int(self.interventions),
            "availability": self.available / self.epochs,
        }
        self._clear()
        return row
