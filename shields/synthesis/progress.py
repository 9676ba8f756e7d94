"""What a long search is doing. It goes to the logger "shields.synthesis"."""

from shields.notices import Notices

PAUSE = 3.0  # seconds


class Progress(Notices):
    def __init__(self) -> None:
        super().__init__("shields.synthesis", PAUSE)
        self.stage, self.trials, self.best = "", 0, 0.0

    def begin(self, stage: str) -> None:
        self.stage, self.trials, self.best = stage, 0, 0.0
        self.tell(stage)

    def tried(self, share: float = 0.0) -> None:
        self.trials, self.best = self.trials + 1, max(self.best, share)
        found = f", the best with {self.best:.1%} of the box of limits" if self.best else ""
        self.tell(f"{self.stage}: {self.trials} tried{found}")

    def announce(self, verdict: str) -> None:
        self.tell(verdict, at_once=True)
