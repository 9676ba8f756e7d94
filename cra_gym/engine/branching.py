"""Changing a running episode: its future draws, or its state."""

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cra_gym.engine.kernel import calls
from cra_gym.engine.kernel.attack import LONGEST_RANDOM_FAULT
from cra_gym.engine.kernel.batch import Batch
from cra_gym.engine.kernel.records import MODEL, UNLIMITED
from cra_gym.engine.simulation import Simulation
from shields.exact.cycle import INTRUDED
from shields.numeric import evaluate


def reseed(simulation: Simulation, generator: np.random.Generator) -> None:
    """Draw anew all that the past has not decided, in the running episodes and in those that follow."""
    rows, episodes = simulation.rows, simulation.rows.episodes
    seeds = generator.integers(2**63, size=rows.count // max(rows.line_length, 1)).tolist()
    for index, seed in enumerate(seeds):
        rows.seed(index, seed)
    if not rows.started:
        return
    random = np.random.default_rng([*seeds, 1])
    episodes["key"] = random.integers(2**64, size=rows.count, dtype=np.uint64)
    rows.players.renew_generators(rows.everyone)
    longest = rows.records[0].view(MODEL)["machine"]["corrupted"][episodes["model"]]
    longest[longest >= UNLIMITED] = LONGEST_RANDOM_FAULT
    elapsed, lengths = episodes["elapsed"], episodes["length"]
    going = episodes["tactics"]["random_length"] & (episodes["stage"] == INTRUDED) & (lengths > elapsed)
    lengths[going] = random.integers(elapsed[going], longest[going]) + 1
    rows.task.redraw(random)


def set_states(simulation: Simulation, chosen: np.ndarray, given: ArrayLike) -> Batch:
    """Of these environments. The guarantee is judged anew, as after any jump, and they are reported."""
    rows, episodes, shield = simulation.rows, simulation.rows.episodes, simulation.settings.shield
    system = shield.certificate.system if shield else simulation.settings.system
    if not rows.started:
        raise ResetNeeded("call reset() before setting the state, or pass it options={'state': ...}")
    states, own = (
        rows.checked_states(given, len(chosen), "state").reshape(-1, rows.states),
        rows.rows_of(chosen),
    )
    changed = (states != rows.current_states[own]).any(1)
    states, own = states[changed], own[changed]
    if (episodes["terminated"][own] | (episodes["ending"][own] > 0)).any():
        raise ResetNeeded("the episode has ended; call reset(options={'state': ...})")
    for name, limit in system.limits.items():
        if (evaluate(limit, system.states, states) < 0).any():
            raise ValueError(f"state: it passes the limit {name!r} of the domain, in which the model holds")
    rows.task.jump(own, states)
    episodes["state"][own, : rows.states] = states
    calls.jump_some(rows.records, own)
    return simulation.observe(chosen)
