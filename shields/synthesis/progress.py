"""What a long search is doing. It goes to the logger "shields.synthesis", and so by default to standard error."""

import logging
import time

PAUSE = 3.0  # seconds before the first line, and between lines


class Progress:
    def __init__(self) -> None:
        self.begun = self.told = time.monotonic()
        self.stage, self.trials, self.best = "", 0, 0.0

    def begin(self, stage: str) -> None:
        self.stage, self.trials, self.best = stage, 0, 0.0
        self._tell(stage)

    def tried(self, share: float = 0.0) -> None:
        self.trials, self.best = self.trials + 1, max(self.best, share)
        found = f", the best with {self.best:.1%} of the box of limits" if self.best else ""
        self._tell(f"{self.stage}: {self.trials} tried{found}")

    def announce(self, verdict: str) -> None:
        self._tell(verdict, at_once=True)

    def _tell(self, text: str, at_once: bool = False) -> None:
        if (now := time.monotonic()) > self.told + PAUSE or at_once:
            self.told = now
            logging.getLogger(__package__).warning("cra-gym: %.0f s, %s", now - self.begun, text)
