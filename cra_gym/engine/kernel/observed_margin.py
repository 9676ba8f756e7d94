"""The margin against an intrusion at once, for a task that observes it in every epoch.

It is the shield's `margin`. For the cars' usual certificate, only the sweep over the guards is done differently: for
LANES episodes at once, which saves a sixth of a step. The result is only shown, and nothing is certified by it.
"""

import numpy as np

from cra_gym.engine.kernel.hooks import reckoned
from cra_gym.engine.kernel.records import EpisodeStates, Model, separate
from shields.jit.compiling import inlined
from shields.jit.lanes import first_not_negative, load, maximum, minimum, spread, store
from shields.packed import Packed
from shields.runtime.barriers.margins import buffer, credit_of
from shields.runtime.barriers.tables import member_range
from shields.runtime.layout import FloatTables
from shields.runtime.margins import START, in_domain, load_state, margin
from shields.runtime.polynomials import value

NO_EXIT = 1e200  # a loss this large stands for none


def fill_gauge(gauge: np.void, shield: Packed, tables: FloatTables) -> None:
    """For each exit: the number of new guards, each as (time, constant, row), then the exit's (constant, row)."""
    record, bounds, gauge["on"] = shield.constants, shield.certificate.bounds, True
    if [len(barrier.chain) for barrier in bounds.barriers] != [2]:
        return

    def rows(name: str, count: int, length: int) -> np.ndarray:
        return shield.tables[record[name][0] :][: count * length].reshape(count, length)

    lines, exits, numbers = record["lines"][0], record["exit_count"][0], []
    guards = np.vstack([rows("geometry_at", 4, lines), rows("constants_at", 1, lines)])[[0, 4, 3]].T
    leaving = np.vstack([rows("exit_constants_at", 1, exits), rows("exit_rows_at", 1, exits)]).T
    ends = np.array(member_range(bounds, bounds.barriers[0].chain[1]), float)
    for new, leaves in zip(
        np.split(guards, rows("exit_lines_at", 1, exits)[0].astype(int)), leaving, strict=False
    ):
        excess = new[:, None] - new[None]  # a guard that always lies above another of its time is left out
        kept = new[~((excess[..., 0] == 0) & (excess[..., 1] + (excess[..., 2:] * ends).min(-1) > 0)).any(1)]
        numbers += [len(kept), *kept.ravel(), *leaves]
    gauge["at"], gauge["exits"] = tables.add(numbers), exits


@separate
def _margins_by_lanes(model: Model, tables: np.ndarray, episodes: EpisodeStates) -> None:
    shield, gauge, first = model.shield, model.gauge, model.shield.first_output[0]
    for lane, episode in enumerate(episodes):
        seen = reckoned(model, tables, episode.reading)
        load_state(shield, seen)
        room = value(shield.polynomials, first) - buffer(shield, 0)
        episode.margin = room if in_domain(shield, seen) else -np.inf
        gauge.level[lane], gauge.credit[lane] = value(shield.polynomials, first + 1), credit_of(shield, 0)
    level, credit, decline = load(gauge.level, 0), maximum(load(gauge.credit, 0), 0.0), shield.decline[0]
    spent = credit * (1 / decline) if decline > 0 else spread(np.inf)
    lowest, loss, at = spread(0.0), spread(NO_EXIT), gauge.at
    for _ in range(gauge.exits):
        guards, at = int(tables[np.uint64(at)]), at + 1
        for _ in range(guards):
            time = minimum(spent, tables[np.uint64(at)])
            guard = tables[np.uint64(at + 1)] + level * tables[np.uint64(at + 2)]
            lowest, at = minimum(lowest, guard + time * (credit - decline / 2 * time)), at + 3
        leaves, at = tables[at] + level * tables[at + 1], at + 2
        loss = minimum(loss, maximum(0.0 - lowest, leaves * -1e300))  # only a lane that leaves takes this one
        if first_not_negative(loss - NO_EXIT) >= len(episodes):
            break
    store(gauge.level, 0, loss)
    for lane, episode in enumerate(episodes):
        room = episode.margin - gauge.level[lane]
        episode.margin = room if room > -NO_EXIT / 2 else -np.inf


@inlined
def gauge_margins(model: Model, tables: np.ndarray, episodes: EpisodeStates) -> None:
    """Set the `margin` of at most LANES episodes."""
    if model.gauge.exits:
        return _margins_by_lanes(model, tables, episodes)
    for episode in episodes:
        episode.margin = margin(model.shield, tables, reckoned(model, tables, episode.reading), START, True)
