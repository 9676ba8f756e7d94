"""The epochs of an episode against an ODE solver: where each ends, and what happens between the samples."""

from collections.abc import Iterator

import numpy as np

from shields.auditing.findings import ASSUMPTION, ROUNDING, VIOLATION, Finding
from shields.disturbances import least_excesses
from shields.episode import Episode
from shields.exact.system import System
from shields.flow import Flow
from shields.numeric import evaluate, from_origin, origin, spread

ACCURACY = 1e-6  # of a state's range and of its change: the motion is judged in floats, to this
MOST_UNEXPLAINED = (
    20  # epochs for which a disturbance was searched in vain; then the motion is judged no further
)
BATCH = 200  # epochs that are integrated together


class Motion:
    """An epoch's tests are that the model ends not above each state, not below each, and keeps each monitor.

    `may_jump` marks states, and `may_exceed` [epoch, state] says which may end above the model's.
    """

    def __init__(
        self, system: System, episode: Episode, may_jump: np.ndarray, may_exceed: np.ndarray
    ) -> None:
        self.system, self.episode, self.names = system, episode, list(system.states)
        self.flow = Flow(system, ACCURACY / 1000)
        self.monitors = [(VIOLATION, f"{h} falls below 0", h) for h in system.safe]
        self.monitors += [
            (ASSUMPTION, f"the state leaves the domain at {name}", g) for name, g in system.limits.items()
        ]
        self.shifted = [(from_origin(g, system), ACCURACY * spread(g, system)) for *_, g in self.monitors]
        states, monitors = np.eye(len(self.names), dtype=bool), np.eye(len(self.monitors), dtype=bool)
        self.of_state = np.hstack(
            [states, states, np.zeros((len(states), len(monitors)), bool)]
        )  # [state, test]
        self.of_ends = self.of_state.any(0)
        self.of_monitor = np.hstack(
            [np.ones((len(monitors), 2 * len(states)), bool), monitors]
        )  # and of the ends
        self.jumped = np.isin(1 + np.arange(len(may_exceed)), episode.jumps)
        free = self.jumped[:, None] & may_jump
        self.asked = ~np.hstack([free, free | may_exceed, np.zeros((len(free), len(monitors)), bool)])

    def _slack(self, epochs: np.ndarray) -> np.ndarray:
        before, after = self.episode.states[epochs], self.episode.states[epochs + 1]
        tolerance = [float(self.system.tolerance.get(x, 0)) for x in self.names]
        change = np.abs(after - before) * self.asked[epochs, : len(self.names)]
        return ACCURACY * (self.flow.ranges + change) + ROUNDING * np.abs(after) + tolerance

    def _excesses(self, epochs: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
        """[row, test], under disturbances [row, piece]: by how many times its allowance each test fails."""
        episode, paths = self.episode, [self.episode.states[epochs, None]]
        for piece in disturbances.transpose(1, 0, 2):
            drivers = np.hstack([episode.inputs[epochs], piece])
            paths.append(self.flow.paths(paths[-1][:, -1], drivers, 1 / disturbances.shape[1]))
        path = np.hstack(paths[1:])
        miss = (path[:, -1] - episode.states[epochs + 1]) / self._slack(epochs)
        between = path[:, 1:-1] - list(origin(self.system).values())
        dips = [-evaluate(g, self.names, between).min(1) / allowance for g, allowance in self.shifted]
        return np.column_stack([miss, -miss, np.nan_to_num(dips).T]) - 1

    def _least(self, epochs: np.ndarray, tests: np.ndarray, thorough: bool = True) -> np.ndarray:
        """The excesses of the `tests` [row, test], under the one disturbance that comes nearest to passing them all."""

        def excesses(rows: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
            return np.where(tests[rows], self._excesses(epochs[rows], disturbances), -1.0)

        if (known := self.episode.disturbances) is not None:
            return excesses(np.arange(len(epochs)), known[epochs, None])
        return least_excesses(excesses, len(epochs), self.system, thorough)

    def findings(self, count: int) -> Iterator[Finding]:
        """Of the first `count` epochs."""
        searches = (
            MOST_UNEXPLAINED if self.system.disturbances and self.episode.disturbances is None else count
        )
        for first in range(0, count, BATCH):
            epochs = np.arange(first, min(first + BATCH, count))
            if len(
                jumps := epochs[self.jumped[epochs]]
            ):  # a false one would excuse the inputs that follow it
                for epoch in jumps[
                    _passes(self._least(jumps, np.tile(self.of_ends, (len(jumps), 1)), False))
                ].tolist():
                    yield Finding(epoch, ASSUMPTION, "a jump is listed, but the state follows the equations")
            doubtful = epochs[~_passes(self._least(epochs, self.asked[epochs], False))]
            for at in range(0, len(doubtful), MOST_UNEXPLAINED):
                some = doubtful[at : at + MOST_UNEXPLAINED]
                failed = some[~_passes(self._least(some, self.asked[some]))][:searches]
                yield from self._causes(failed) if len(failed) else ()
                if not (searches := searches - len(failed)):
                    return

    def _causes(self, epochs: np.ndarray) -> Iterator[Finding]:
        """A state that nothing explains by itself, or else the states together, or else a dip between the samples."""
        n, groups = len(self.names), np.vstack([self.of_state, self.of_ends, self.of_monitor])
        tests = (self.asked[epochs, None] & groups).reshape(-1, groups.shape[1])
        least = self._least(np.repeat(epochs, len(groups)), tests).reshape(len(epochs), *groups.shape)
        for epoch, excesses, slack in zip(epochs.tolist(), least, self._slack(epochs), strict=True):
            failed, cannot = (
                ~_passes(excesses),
                "; it is not a state that may jump" * bool(self.jumped[epoch]),
            )
            for i in np.flatnonzero(failed[:n]):
                miss = excesses[i].max() * slack[i]
                how = f"by {miss:.3g}" if np.isfinite(miss) else "which diverge here"
                yield Finding(epoch, ASSUMPTION, f"{self.names[i]} departs from the equations, {how}{cannot}")
            if failed[:n].any():
                continue
            if failed[n] or not failed.any():
                together = [
                    x for x, own in zip(self.names, self.of_state, strict=True) if excesses[n, own].max() > 0
                ]
                yield Finding(
                    epoch, ASSUMPTION, f"no one disturbance explains {' and '.join(together) or 'the epoch'}"
                )
            else:
                yield from (Finding(epoch, *self.monitors[i][:2]) for i in np.flatnonzero(failed[n + 1 :]))


def _passes(excesses: np.ndarray) -> np.ndarray:
    return np.asarray(excesses.max(-1) <= 0)
