"""From settings to the MODEL record and its float tables."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.attackers import INJECT, WHEN, Attacker
from cra_gym.certificates import direct_bounds
from cra_gym.engine import layout
from cra_gym.leads import Replay
from cra_gym.plants import Highway
from cra_gym.settings import EPISODE_EPOCHS, Settings
from shields.exact.certificate import INWARD
from shields.exact.claims import watched_limits
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import least
from shields.exact.system import System
from shields.numeric import finite_limits, limits, magnitude, origin, spread
from shields.runtime.compiling import new_records
from shields.runtime.filtering import MODES
from shields.runtime.layout import SHIELD, FloatTables, fill_policy
from shields.runtime.polynomials import fill_table
from shields.runtime.rounding import INTEGRATION_TOLERANCE, Coarseness, state_errors, term_sizes

SLIP = 10  # times an epoch's error: how far floats may carry a state past a wall that stops it
TRACE_ROUNDING = Fraction(1, 10**9)  # m/s that a replayed speed may drift
LOOKAHEAD_EPOCHS = 10

_DRIVES = {
    None: layout.CALM,
    "constant": layout.CALM,
    "random": layout.RANDOM,
    "worst_case": layout.HARMFUL,
    "brake": layout.BRAKE,
    "traffic": layout.TRAFFIC,
}


def pack(settings: Settings, count: int, episode_epochs: int | None) -> tuple[np.ndarray, np.ndarray]:
    model_bytes, tables = new_records(layout.MODEL), FloatTables()
    model = model_bytes.view(layout.MODEL)[0]
    system = settings.system
    if settings.shield is not None:
        model["shield"] = settings.shield._record.view(SHIELD)[0]
        tables.parts = [settings.shield._tables]
    elif settings.architecture.has_safety_controller:
        fill_policy(model["shield"], system, direct_bounds(system).policy, [])
    else:
        fill_policy(model["shield"], system, dict.fromkeys(system.inputs, Polynomial()), [])
    _fill_motion(model["motion"], settings)
    _fill_machine(model["machine"], settings, tables, count)
    _fill_attack(model["attack"], settings, tables)
    _fill_drive(model["drive"], settings, tables)
    _fill_task(model["task"], settings, episode_epochs)
    return model_bytes, tables.joined()


def _fill_motion(motion: Any, settings: Settings) -> None:
    system, lead = settings.system, settings.disturbance
    states, names = len(system.states), list(system.states)
    watched = [*system.domain, *(wall.distance for wall in system.walls if not system.saturates(wall))]
    bounds = settings.shield.certificate.bounds if settings.shield else None
    if bounds is not None:
        watched = [limit for limit in watched_limits(bounds).values() if limit.variables]
    closed = [wall for wall in system.walls if bounds and bounds.walls.get(wall.name) == INWARD]
    saturating = list(filter(system.saturates, system.walls))
    for walls, keys in ((saturating, ("floor", "ceiling")), (closed, ("closed_low", "closed_high"))):
        motion[keys[0]], motion[keys[1]] = -np.inf, np.inf
        for wall in walls:
            motion[keys[wall.side == "high"]][names.index(wall.state)] = float(wall.limit)
    if (
        isinstance(lead, Replay) and lead.as_is
    ):  # the lead goes where the trace goes, and its bounds are watched
        watched += [wall.distance + TRACE_ROUNDING for wall in system.walls if wall.state == "v_l"]
        motion["floor"][0] = min(motion["floor"][0], *(stretch.min() for stretch in lead.stretches))
        motion["ceiling"][0] = max(motion["ceiling"][0], *(stretch.max() for stretch in lead.stretches))
    for name in ("floor", "ceiling", "closed_low", "closed_high"):
        motion[name][:states] -= list(origin(system).values())
    monitors = [*system.safe, *watched]
    motion["epoch"], motion["states"] = float(system.epoch), states
    motion["drivers"] = len(system.inputs) + len(system.disturbances)
    motion["constraints"], motion["monitors"] = len(system.safe), len(monitors)
    low, high = finite_limits(system)
    ranges = np.array([spread(monitor, system) + 0.01 * magnitude(monitor, system) for monitor in monitors])
    errors = state_errors(system, bounds.policy if bounds else {}, Coarseness())
    slips = {wall.state: SLIP * errors[wall.state].constant for wall in (*saturating, *closed)}
    motion["slip"][:states] = [slips.get(x, 0) for x in names]
    motion["overshoot"][: len(monitors)] = [
        sum(term_sizes(monitor.derivative(x), system).constant * slip for x, slip in slips.items())
        for monitor in monitors
    ]
    ranges[[monitor.degree <= 1 for monitor in monitors]] = np.inf  # their series are as exact as the states'
    motion["tolerance"][: states + len(monitors)] = INTEGRATION_TOLERANCE * np.append(high - low, ranges)
    motion["linear"][:states] = [flow.variables.isdisjoint(names) for flow in system.dynamics.values()]
    motion["series"][0, [0, -1]] = 1.0
    matrix = fill_table(
        motion["polynomials"],
        system,
        [*system.dynamics.values(), *monitors],
        [*system.inputs, *system.disturbances],
    ).T
    outputs, slots = np.nonzero(matrix)
    motion["first_term"][1 : len(matrix) + 1] = np.cumsum(np.count_nonzero(matrix, axis=1))
    motion["term_slot"][: len(slots)], motion["term_coefficient"][: len(slots)] = (
        slots,
        matrix[outputs, slots],
    )


def _fill_machine(machine: Any, settings: Settings, tables: FloatTables, count: int) -> None:
    architecture, system = settings.architecture, settings.system
    offline = layout.FROM_HOLD if settings.hold_offline else layout.FROM_OFFLINE
    sources = {
        Status.CORRUPTED: layout.FROM_ATTACKER,
        Status.RESTORATION: layout.FROM_HISTORY if settings.replay_restoration else layout.FROM_ATTACKER,
        Status.RESTART: offline,
        Status.SWITCHING: offline,
        Status.SC: layout.FROM_SAFETY_CONTROLLER,
    }
    machine["normal"], machine["corrupted"] = architecture.normal, architecture.corrupted or layout.UNLIMITED
    machine["period"] = machine["normal"] + machine["corrupted"] if architecture.timer else layout.UNLIMITED
    machine["can_crash"], machine["supervised"] = architecture.crash is not None, architecture.supervised
    machine["budgeted"], machine["budget"] = settings.budget is not None, settings.budget or 0
    machine["enforce_budget"] = settings.enforce_budget
    machine["shield_mode"] = layout.NO_SHIELD if settings.shield_mode is None else MODES[settings.shield_mode]
    machine["offline"][: len(system.inputs)] = [float(system.offline[u]) for u in system.inputs]
    machine["phases"] = len(architecture.phases)
    for i, phase in enumerate(architecture.phases):
        machine["epochs"][i], machine["status"][i], machine["source"][i] = (
            phase.epochs,
            phase.status,
            sources[phase.status],
        )
    machine["history"] = max(
        (p.epochs for p in architecture.phases if sources[p.status] == layout.FROM_HISTORY), default=0
    )
    machine["history_at"] = tables.add(np.zeros(count * machine["history"] * len(system.inputs)))


def _lookahead(system: System, constraint: Polynomial) -> Polynomial:
    """The constraint a few epochs ahead, by its Taylor series up to the last term that holds no input."""
    total = term = constraint
    for order in range(1, len(system.states)):
        term = system.rate(term) * (LOOKAHEAD_EPOCHS * system.epoch / order)
        if term.variables & set(system.inputs) or len(term.terms) > 50:
            break
        term = term.substitute({w: (low + high) / 2 for w, (low, high) in system.disturbances.items()})
        total += term
    return total


def _targets(settings: Settings) -> Iterator[Polynomial]:
    """What the worst-case attacker drives down: the certificate's barriers, or else the constraints."""
    system = settings.system
    roots = (
        [b.chain[0] for b in settings.shield.certificate.bounds.barriers] if settings.shield else system.safe
    )
    for root in roots:
        yield _lookahead(system, root) * Fraction(1 / spread(root, system))


def _fill_attack(attack: Any, settings: Settings, tables: FloatTables) -> None:
    system, attacker = settings.system, settings.attacker
    attack["when"], attack["inject"], attack["length"] = layout.WHEN_TOLD, layout.AS_TOLD, layout.UNLIMITED
    if isinstance(attacker, Attacker):
        attack["when"], attack["inject"] = WHEN.index(attacker.when), INJECT.index(attacker.inject)
        attack["rate"], attack["patience"], attack["bias"] = attacker.rate, attacker.patience, attacker.bias
        attack["random_length"] = attacker.length == "random"
        attack["length"] = layout.UNLIMITED if attacker.length in (None, "random") else attacker.length
        attack["schedule_at"], attack["schedule_count"] = (
            tables.add(attacker.schedule),
            len(attacker.schedule),
        )
    outputs = []
    for target in _targets(settings):
        outputs += [
            target,
            *(system.rate(target).derivative(name) for name in (*system.inputs, *system.disturbances)),
        ]
        attack["targets"] += 1
    fill_table(attack["polynomials"], system, outputs)


def _fill_drive(drive: Any, settings: Settings, tables: FloatTables) -> None:
    lead = settings.disturbance
    if isinstance(lead, Replay):
        drive["kind"], drive["clipped"], drive["stretches"] = (
            layout.TRACE,
            not lead.as_is,
            len(lead.stretches),
        )
        epochs = np.array([len(stretch) - 1 for stretch in lead.stretches])
        lasts = tables.add(np.concatenate(lead.stretches)) + np.cumsum(epochs + 1) - 1
        starts = np.zeros_like(epochs) if lead.whole else np.maximum(epochs - EPISODE_EPOCHS, 0) + 1
        drive["stretches_at"] = tables.add(
            np.column_stack([lasts - epochs, lasts, starts, np.cumsum(epochs)])
        )
    elif callable(lead):
        drive["kind"] = layout.TOLD
    else:
        drive["kind"], drive["clipped"] = _DRIVES[lead], True
    if isinstance(settings.plant, Highway):
        drive["cruise_low"], drive["cruise_high"] = _cruising_speeds(settings.system)


def _cruising_speeds(system: System) -> np.ndarray:
    """City speeds, stops among them, if the lead may stop; else a highway's."""
    low, high = (ends[0] for ends in limits(system.states))
    return np.array([-4.0, min(17.0, high)]) if low == 0 else np.clip([12.0, 33.0], low, high)


def _fill_task(task: Any, settings: Settings, episode_epochs: int | None) -> None:
    plant, system = settings.plant, settings.system
    task["episode_epochs"] = min(
        settings.episode_epochs or layout.UNLIMITED, episode_epochs or layout.UNLIMITED
    )
    task["planned_epochs"] = settings.episode_epochs or EPISODE_EPOCHS
    task["penalty"], task["ends_outside_domain"] = settings.intervention_penalty, plant.ends_outside_domain
    reward = plant.reward if isinstance(plant.reward, Polynomial) else Polynomial()
    low, high = finite_limits(system)
    box = {
        **system.box,
        **{x: (Fraction(a), Fraction(b)) for x, a, b in zip(system.states, low, high, strict=True)},
    }
    task["worst_reward"] = min(0.0, float(least(reward, box)))
    features = plant.observation if isinstance(plant.observation, tuple) else ()
    task["features"] = len(features)
    fill_table(task["polynomials"], system, [reward, *features], list(system.inputs))

    if isinstance(plant, Highway):
        task["following"], task["least_gap"], task["set_speed"] = True, plant.least_gap, plant.set_speed
        # The lead's speed, the follower's relative to it, the gap to spare, and the lagging acceleration.
        low, high = np.transpose(
            [np.maximum(_cruising_speeds(system), 0), (-3, 3), (2, 30), (0, 0)][: len(low)]
        )
    if isinstance(settings.start, dict):
        for i, x in enumerate(system.states):
            low[i], high[i] = settings.start.get(x, (low[i], high[i]))
    task["fixed_start"] = np.array_equal(low, high)
    task["start_low"][: len(low)], task["start_high"][: len(low)] = low, high
    if settings.shield is not None:
        task["witness"][: len(low)] = [float(x) for x in settings.shield.certificate.witness]
