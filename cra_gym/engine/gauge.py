"""The margin against an intrusion at once, for a task that observes it in every epoch.

It is `room` to within rounding, but with one episode in each lane, which is several times as fast. It is only
shown to the agent: nothing is certified by it.
"""

import numpy as np

from cra_gym.engine.records import Gauge, Model
from shields.runtime.compiling import compiled, inlined
from shields.runtime.lanes import (
    LANES,
    at_most,
    first_not_negative,
    load,
    maximum,
    minimum,
    size,
    spread,
    store,
)
from shields.runtime.layout import FILTER, Filter, FloatTables, member_range
from shields.runtime.margins import margin
from shields.runtime.rounding import HEADROOM
from shields.shield import Shield

NO_EXIT = 1e200  # a loss this large stands for none
index = np.uint64


def fill_gauge(gauge: np.void, shield: Shield, tables: FloatTables) -> None:
    """For each barrier and exit: the number of new guards, each as (time, constant, row), then the exit's."""
    record, source, certificate = shield._record.view(FILTER)[0], shield._tables, shield.certificate

    def part(name: str, *shape: int) -> np.ndarray:
        return source[record[name][j] :][: np.prod(shape)].reshape(shape)

    for j, barrier in enumerate(certificate.bounds.barriers):
        members, lines, exits = len(barrier.chain) - 1, record["lines"][j], record["exit_count"][j]
        gauge["exits"][j], numbers = exits or 1, [[1, 0, -part("constants_at", 1)[0]]]
        if members:
            time, _, _, *rows = part("geometry_at", 3 + members, lines)
            guards = np.column_stack([time, part("constants_at", lines), *rows])
            ends = np.array([member_range(certificate.bounds, member) for member in barrier.chain[1:]], float)
            leaving = (
                part("exit_constants_at", members, 1, exits),
                part("exit_rows_at", members, members, exits),
            )
            numbers, exit_guards = [], np.concatenate(leaving, axis=1)
            for k, new in enumerate(np.split(guards, part("exit_lines_at", exits).astype(int))[:-1]):
                kept = _undominated(new, ends)
                numbers.append([len(kept), *kept.ravel(), *exit_guards[..., k].ravel()])
        gauge["at"][j] = tables.add(np.concatenate(numbers))


def _undominated(guards: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Leave out each guard that lies above another of its time, whatever the chain's members are between `ends`."""
    excess = guards[:, None] - guards[None]
    lowest = excess[..., 1] + (excess[..., 2:, None] * ends).min(-1).sum(-1)
    return guards[~((excess[..., 0] == 0) & (lowest > 0)).any(1)]


@inlined
def _output(shield: Filter, gauge: Gauge, output: int) -> object:
    table, total = shield.polynomials, spread(0.0)
    for slot in range(np.int64(table.slot_count)):
        total = (
            total + load(gauge.slots, slot * LANES) * table.coefficients[index(slot * table.width + output)]
        )
    return total


@inlined
def _floor(shield: Filter, gauge: Gauge, output: int) -> object:
    least = _output(shield, gauge, output)
    for i in range(shield.seconds):
        if shield.seconded[i] == output:
            least = minimum(least, _output(shield, gauge, shield.first_second + i))
    return least


@inlined
def _affine(tables: np.ndarray, at: int, gauge: Gauge, members: int) -> object:
    total = tables[index(at)] + (load(gauge.levels, 0) * tables[index(at + 1)] if members else spread(0.0))
    for i in range(1, members):  # usually none
        total = total + load(gauge.levels, i * LANES) * tables[index(at + 1 + i)]
    return total


@inlined
def _loss(shield: Filter, gauge: Gauge, tables: np.ndarray, j: int) -> object:
    """The largest deficit of a guard before each lane's first exit."""
    first, members, at = shield.first_output[j], shield.length[j] - 1, gauge.at[j]
    for i in range(members):
        store(gauge.levels, i * LANES, _floor(shield, gauge, first + 1 + i))
    credit, decline = maximum(_floor(shield, gauge, first + 1 + members), 0.0), shield.decline[j]
    spent = credit * (1 / decline) if decline > 0 else spread(np.inf)
    lowest, loss = spread(0.0), spread(NO_EXIT)
    for _ in range(gauge.exits[j]):
        guards, at = int(tables[index(at)]), at + 1
        for _ in range(guards):
            time = minimum(spent, tables[index(at)])
            guard = _affine(tables, at + 1, gauge, members) + time * (credit - decline / 2 * time)
            lowest, at = minimum(lowest, guard), at + 2 + members
        leaves = spread(np.inf)
        for _ in range(members):
            leaves, at = minimum(leaves, _affine(tables, at, gauge, members)), at + 1 + members
        loss = minimum(loss, maximum(0.0 - lowest, leaves * -1e300))  # only a lane that leaves takes this one
        if first_not_negative(loss - NO_EXIT) == LANES:
            break
    return loss


@compiled
def gauge_margins(model: Model, tables: np.ndarray, episodes: np.ndarray, first: int, count: int) -> None:
    """Set the `margin` of at most LANES episodes."""
    shield, gauge, table = model.shield, model.gauge, model.shield.polynomials
    if shield.polytopes:
        for i in range(first, first + count):
            episodes[i].margin = margin(shield, tables, episodes[i].reading, np.int64(0), np.bool_(True))
        return
    for lane in range(LANES):
        state = episodes[index(first + min(lane, count - 1))].reading
        for i in range(index(shield.states)):
            gauge.slots[index(1) + i, index(lane)] = state[i]
    inside = spread(1.0)
    store(gauge.slots, 0, inside)
    for i in range(shield.states):
        levels = load(gauge.slots, (1 + i) * LANES)
        inside = inside * at_most(shield.state_low[i], levels) * at_most(levels, shield.state_high[i])
        store(gauge.slots, (1 + i) * LANES, levels - table.origin[i])
    for i in range(shield.sized_count):
        levels = load(gauge.slots, (1 + np.int64(shield.sized[i])) * LANES)
        store(gauge.slots, (1 + shield.states + i) * LANES, size(levels))
    for slot in range(np.int64(table.first_product), np.int64(table.slot_count)):
        left, right = np.int64(table.left[slot]), np.int64(table.right[slot])
        store(gauge.slots, slot * LANES, load(gauge.slots, left * LANES) * load(gauge.slots, right * LANES))
    for i in range(shield.domain_constraints):
        inside = inside * at_most(0.0, _output(shield, gauge, shield.inputs + i))
    margins = spread(np.inf)
    for j in range(shield.barriers):
        buffer = maximum(HEADROOM * _output(shield, gauge, shield.first_loss[j]), shield.least_buffer[j])
        root = _floor(shield, gauge, shield.first_output[j])
        margins = minimum(margins, root - buffer - _loss(shield, gauge, tables, j))
    store(gauge.levels, 0, minimum(margins, (inside - 0.5) * np.inf))
    for lane in range(count):
        room = gauge.levels[0, index(lane)]
        episodes[index(first + lane)].margin = room if room > -NO_EXIT / 2 else -np.inf
