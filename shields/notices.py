"""Lines on what a long task is doing. They go to a logger, and so by default to standard error."""

import logging
import time


class Notices:
    """`pause` is the seconds before the first line, and between lines."""

    def __init__(self, logger: str, pause: float) -> None:
        self.logger, self.pause = logging.getLogger(logger), pause
        self.begun = self.told = time.monotonic()

    def tell(self, text: str, at_once: bool = False) -> None:
        if (now := time.monotonic()) > self.told + self.pause or at_once:
            self.told = now
            self.logger.warning("cra-gym: %.0f s, %s", now - self.begun, text)
