"""From settings to the MODEL record and its float tables."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from cra_gym.architectures import EPISODE_EPOCHS, Status
from cra_gym.engine.certificates import direct_bounds
from cra_gym.engine.kernel.conformance import comparison_for
from cra_gym.engine.kernel.observed_margin import fill_gauge
from cra_gym.engine.kernel.records import MODEL, UNLIMITED, Drive, Function, Misreading, Source
from cra_gym.engine.kernel.sensing import REPLAY_EPOCHS
from cra_gym.engine.settings import VIOLATION_PENALTY, Settings
from cra_gym.engine.targets import fill_targets
from shields.exact.certificate import INWARD
from shields.exact.functions import RECIPROCAL, Call
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import least
from shields.exact.system import System
from shields.jit.records import new_records
from shields.numeric import error_bounds, finite_limits, origin, stand_in
from shields.packed import Packed
from shields.runtime.filtering import MODES, Mode
from shields.runtime.layout import FloatTables, fill_policy, make_filter
from shields.runtime.polynomials import fill_table
from shields.runtime.rounding import (
    INTEGRATION_TOLERANCE,
    Coarseness,
    state_errors,
    term_sizes,
)

SLIP = 10  # times an epoch's error: how far floats may carry a state past a wall that stops it
MOST_GRAIN = 1e-9  # of a state's range; see `_grains`
OVERRUN_ROUNDING = Fraction(1, 10**9)  # by which a replayed state may drift

_DRIVES = {None: Drive.CALM, "constant": Drive.CALM, "random": Drive.RANDOM, "worst_case": Drive.HARMFUL}


def pack(kinds: Sequence[Settings], count: int, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """A model for each kind of row, and their tables."""
    model_bytes, tables, first = new_records(MODEL, len(kinds)), FloatTables(), kinds[0].shield
    if first is not None:
        tables.parts = [first.packed.tables]
    for model, settings in zip(model_bytes.view(MODEL), kinds, strict=True):
        _fill_model(model, settings, tables, count, limit)
    return model_bytes, tables.joined()


def _place(shield: Packed, tables: FloatTables) -> int:
    """Where its tables begin in these."""
    return 0 if tables.parts[0] is shield.tables else tables.add(shield.tables)


def _fill_model(model: np.void, settings: Settings, tables: FloatTables, count: int, limit: int) -> None:
    system, shield = settings.system.ideal, settings.shield
    if shield is not None:
        offset = _place(shield.packed, tables)
        make_filter(model["shield"], shield.packed.constants, offset)
        make_filter(model["judge"], shield.packed.for_true_states, offset)
    else:
        guarded = settings.architecture.has_safety_controller
        policy = direct_bounds(system).policy if guarded else dict.fromkeys(system.inputs, Polynomial())
        fill_policy(model["shield"], system, policy, [])
        model["judge"] = model["shield"]
    if settings.shield and settings.task and settings.task.observes_margin:
        fill_gauge(model["gauge"], settings.shield.packed, tables)
    if settings.shield and settings.shield_mode == "smooth" and (weaker := settings.shield.packed.weaker):
        make_filter(model["weaker"], weaker.constants, _place(weaker, tables))
    witness = settings.shield.certificate.witness if settings.shield else np.mean(finite_limits(system), 0)
    like_the_plant = stand_in(settings.system, witness)
    _fill_motion(model["motion"], settings, settings.motion or like_the_plant)
    _fill_machine(model["machine"], settings, tables, count)
    _fill_sensors(model["sensors"], settings, tables, count)
    model["machine"]["guarded"] = settings.guarded and model["sensors"]["as_assumed"]
    fill_targets(model["targets"], settings, like_the_plant)
    _fill_rules(model["rules"], settings, limit)
    if settings.foreign:
        proved, more = (
            (shield.certificate.system, shield.packed.kind.kept_up)
            if shield
            else (replace(system, tolerance={}), ())
        )
        model["rules"]["comparison_at"] = tables.add(comparison_for(system, proved, more))


def _fill_motion(motion: np.void, settings: Settings, like_the_plant: System) -> None:
    system = settings.motion or settings.system
    states, names = len(system.states), list(system.states)
    watched = [*system.domain, *(wall.distance for wall in system.walls if not system.saturates(wall))]
    bounds = settings.shield.certificate.bounds if settings.shield else None
    if settings.shield is not None:
        watched = [limit for limit in settings.shield.packed.watched.values() if limit.variables]
    closed = [wall for wall in system.walls if bounds and bounds.walls.get(wall.name) == INWARD]
    saturating = list(filter(system.saturates, system.walls))
    for walls, keys in ((saturating, ("floor", "ceiling")), (closed, ("closed_low", "closed_high"))):
        motion[keys[0]], motion[keys[1]] = -np.inf, np.inf
        for wall in walls:
            motion[keys[wall.side == "high"]][names.index(wall.state)] = float(wall.limit)
    for x, (least_level, most_level) in settings.overruns.items():
        watched += [wall.distance + OVERRUN_ROUNDING for wall in system.walls if wall.state == x]
        floor, ceiling, i = motion["floor"], motion["ceiling"], names.index(x)
        floor[i], ceiling[i] = min(floor[i], least_level), max(ceiling[i], most_level)
    for name in ("floor", "ceiling", "closed_low", "closed_high"):
        motion[name][:states] -= list(origin(system).values())
    monitors = [*system.safe, *watched]
    motion["epoch"], motion["states"] = float(system.epoch), states
    motion["drivers"] = len(system.inputs) + len(system.disturbances)
    motion["constraints"], motion["monitors"] = len(system.safe), len(monitors)
    low, high = finite_limits(system)
    errors = state_errors(like_the_plant, bounds.policy if bounds else {}, Coarseness())
    slips = {wall.state: SLIP * errors[wall.state].constant for wall in (*saturating, *closed)}
    motion["slip"][:states] = [slips.get(x, 0) for x in names]
    motion["grain"][:states] = _grains(like_the_plant)
    motion["tolerance"][:states] = INTEGRATION_TOLERANCE * (high - low)
    motion["linear"][:states] = [
        not system.discrete and f.variables.isdisjoint([*names, *system.calls])
        for f in system.dynamics.values()
    ]
    flows = [f - Fraction(origin(system)[x]) * system.discrete for x, f in system.equations.items()]
    motion["discrete"], calls = system.discrete, _fill_calls(motion, system)
    motion["series"][0, [0, -1]] = 1.0
    matrix = fill_table(
        motion["polynomials"],
        system,
        [*flows, *monitors, *(part for parts in calls.values() for part in parts)],
        [*system.inputs, *system.disturbances, *calls],
    ).T
    outputs, slots = np.nonzero(matrix)
    motion["first_term"][1 : len(matrix) + 1] = np.cumsum(np.count_nonzero(matrix, axis=1))
    motion["term_slot"][: len(slots)] = slots
    motion["term_coefficient"][: len(slots)] = matrix[outputs, slots]


def _grains(system: System) -> np.ndarray:
    """How far rounding may shift the level at which each state comes to rest, wherever in its range that is."""
    centres = {x: Fraction(centre) for x, centre in origin(system).items()}
    grains = own = {
        x: float(
            abs(centres[x]) / 2**51
            + term_sizes(f.substitute(centres), system).constant * system.epoch / 10**13
        )
        for x, f in system.dynamics.items()
    }
    for _ in range(len(own) - 1):  # a state follows those that feed it
        grains = {
            x: own[x]
            + sum(
                term_sizes(f.derivative(y), system).constant * system.epoch * grains[y] for y in own if y != x
            )
            for x, f in system.dynamics.items()
        }
    return np.minimum(
        np.array(list(grains.values()), float), MOST_GRAIN * np.ptp(finite_limits(system), axis=0)
    )


def _fill_calls(motion: np.void, system: System) -> dict[str, tuple[Polynomial, Polynomial]]:
    """Gives each call's argument and derivative, with the further calls that those need."""
    calls, depths = list(system.calls.values()), dict[str, int]()
    parts: dict[str, tuple[Polynomial, Polynomial]] = {}

    def another(function: str, argument: Polynomial) -> Polynomial:
        calls.append(Call(function, argument))
        return Polynomial.variable(calls[-1].name)

    for call in calls:
        (function, z), y = call, Polynomial.variable(call.name)
        if call.name in parts:
            continue
        if function in ("sin", "cos"):
            slope = another("cos", z) if function == "sin" else -another("sin", z)
        elif function == "sqrt":
            slope = another("root_slope", y)
        elif function in ("atan", "log"):  # so a step also heeds the bends of that reciprocal
            slope = another(RECIPROCAL, 1 + z * z if function == "atan" else z)
        else:
            slope = {"exp": y, "tanh": 1 - y * y, RECIPROCAL: -y * y, "root_slope": -2 * y * y}[function]
        motion["functions"][len(parts)] = Function[function.replace(RECIPROCAL, "reciprocal").upper()]
        parts[call.name] = z, slope
        depths[call.name] = 1 + max((depths.get(x, 0) for x in z.variables), default=0)
    motion["calls"], motion["nesting"] = len(parts), max(depths.values(), default=0)
    return parts


def _fill_machine(machine: np.void, settings: Settings, tables: FloatTables, count: int) -> None:
    architecture, system = settings.architecture, settings.system
    offline = Source.HOLD if settings.hold_offline else Source.OFFLINE
    sources = {
        Status.CORRUPTED: Source.ATTACKER,
        Status.RESTORATION: Source.HISTORY if settings.replay_restoration else Source.ATTACKER,
        Status.RESTART: offline,
        Status.SWITCHING: offline,
        Status.SC: Source.SAFETY_CONTROLLER,
    }
    machine["normal"], machine["corrupted"] = architecture.normal, architecture.corrupted or UNLIMITED
    machine["timed"], machine["delay"] = architecture.timer is not None, system.actuator_delay
    machine["period"] = machine["normal"] + machine["corrupted"] if architecture.timer else UNLIMITED
    machine["can_crash"], machine["supervised"] = architecture.crash is not None, architecture.supervised
    machine["budgeted"], machine["budget"] = settings.budget is not None, settings.budget or 0
    machine["enforce_budget"], machine["refills"] = settings.enforce_budget, settings.refills
    machine["refills_unshielded"] = settings.refills_unshielded and not settings.guarded
    machine["shield_mode"] = Mode.OFF if settings.shield_mode is None else MODES[settings.shield_mode]
    machine["offline"][: len(system.inputs)] = [float(system.offline[u]) for u in system.inputs]
    machine["phases"] = len(architecture.phases)
    for i, phase in enumerate(architecture.phases):
        machine["epochs"][i], machine["status"][i] = phase.epochs, phase.status
        machine["source"][i] = sources[phase.status]
    replayed = [phase.epochs for phase in architecture.phases if sources[phase.status] == Source.HISTORY]
    machine["history"] = max([system.actuator_delay, *replayed])
    machine["places_at"] = tables.add(np.zeros(3 * count * (machine["delay"] + 1) if machine["delay"] else 0))
    machine["history_at"] = tables.add(np.zeros(count * machine["history"] * len(system.inputs)))


def _fill_sensors(sensing: np.void, settings: Settings, tables: FloatTables, count: int) -> None:
    system, real, errors = settings.system, settings.system.sensors, settings.sensor_errors
    if settings.shield is not None:
        assumed = settings.shield.certificate.system.effective_sensors
        wide_enough = all(assumed.error.get(x, 0) >= error for x, error in real.error.items())
        sensing["as_assumed"] = wide_enough and assumed.delay >= system.effective_sensors.delay
    if settings.sensed:
        sensing["kind"] = Misreading.TOLD if callable(errors) else Misreading[str(errors).upper()]
        sensing["delay"], oldest = real.delay, real.delay + REPLAY_EPOCHS * (errors == "replay")
        sensing["error"][: len(system.states)] = error_bounds(system)
        sensing["depth"] = 2 ** oldest.bit_length()
        sensing["history_at"] = tables.add(np.zeros(count * sensing["depth"] * len(system.states)))


def _fill_rules(rules: np.void, settings: Settings, limit: int) -> None:
    plant, system = settings.plant, settings.system
    rules["episode_epochs"] = min(settings.episode_epochs or UNLIMITED, limit)
    name = settings.disturbance if isinstance(settings.disturbance, str | None) else ""
    rules["drive"] = Drive.TOLD if callable(settings.disturbance) else _DRIVES.get(name, Drive.TASK)
    rules["clipped"] = not (callable(settings.disturbance) or settings.overruns)
    rules["planned_epochs"] = settings.episode_epochs or EPISODE_EPOCHS
    rules["penalty"], rules["ends_outside_domain"] = settings.intervention_penalty, plant.ends_outside_domain
    rules["violation_penalty"] = np.nan if settings.violation_penalty is None else settings.violation_penalty
    rules["usual_violation_penalty"] = VIOLATION_PENALTY
    rules["dense_cost"], rules["watches_sets"] = settings.dense_cost, settings.foreign
    reward = plant.reward if isinstance(plant.reward, Polynomial) else Polynomial()
    low, high = finite_limits(system)
    box = {
        **system.box,
        **{x: (Fraction(a), Fraction(b)) for x, a, b in zip(system.states, low, high, strict=True)},
    }
    rules["rewarding"], rules["worst_reward"] = bool(reward), min(0.0, float(least(reward, box)))
    features = plant.observation if isinstance(plant.observation, tuple) else ()
    rules["features"], rules["appended_inputs"] = len(features), settings.appended_inputs
    rules["line_length"], rules["shows_budget"] = len(settings.line), settings.shows_budget
    for name, pairs in (("states_read", settings.coupling.states), ("inputs_read", settings.coupling.inputs)):
        copied, count = rules[name], len(pairs)
        copied["count"], copied["own"][:count], copied["theirs"][:count] = (
            count,
            list(pairs),
            list(pairs.values()),
        )
    rules["by_rate"] = settings.control == "rate"
    fill_table(rules["polynomials"], system, [reward, *features], list(system.inputs))

    if isinstance(settings.start, dict):
        for i, x in enumerate(system.states):
            low[i], high[i] = settings.start.get(x, (low[i], high[i]))
    rules["fixed_start"] = np.array_equal(low, high)
    rules["start_low"][: len(low)], rules["start_high"][: len(low)] = low, high
    if settings.shield is not None:
        rules["witness"][: len(low)] = [float(x) for x in settings.shield.certificate.witness]
