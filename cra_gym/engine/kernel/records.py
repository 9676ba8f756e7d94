"""The records that the compiled step reads: one Model, and one EpisodeState for each environment."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Annotated, TypeVar

import numba
import numpy as np

from cra_gym.attackers import Inject, When
from shields.exact.cycle import MAX_PHASES
from shields.exact.parser import MAX_CALLS
from shields.exact.system import MAX_CONSTRAINTS, MAX_STATES
from shields.jit import compiling
from shields.jit.lanes import LANES
from shields.jit.records import dtype_of, records_in
from shields.runtime.filtering import Mode
from shields.runtime.layout import Disturbances, Filter, Inputs, States
from shields.runtime.polynomials import MAX_ENTRIES, MAX_SLOTS, Table

MAX_ORDER = 13  # of the Taylor series
MAX_MONITORS = 2 * MAX_CONSTRAINTS + 2 * MAX_STATES
MAX_SERIES_CALLS = 2 * MAX_CALLS  # a derivative may need another
MAX_OUTPUTS = MAX_STATES + MAX_MONITORS + 2 * MAX_SERIES_CALLS
UNLIMITED = 2**62

SOURCES = [
    Path(__file__).parents[2] / folder for folder in ("", "engine", "engine/kernel", "plants", "traces")
]
entry_point = partial(compiling.entry_point, sources=SOURCES)
separate = partial(compiling.separate, sources=SOURCES)
Memory = TypeVar("Memory")

_Lanes = Annotated[np.ndarray, float, LANES]
_Phases = Annotated[np.ndarray, np.int64, MAX_PHASES]
_Small = Annotated[int, np.int8]


class Source(IntEnum):
    """Of the input in a phase."""

    ATTACKER = 0
    OFFLINE = 1
    HOLD = 2
    HISTORY = 3
    SAFETY_CONTROLLER = 4


class Drive(IntEnum):
    """What chooses the disturbances."""

    TOLD = 0  # by a Python callable
    CALM = 1
    RANDOM = 2
    HARMFUL = 3
    TASK = 4


class Misreading(IntEnum):
    """What chooses the sensors' errors."""

    OFF = 0  # there are no sensors
    TOLD = 1  # by a Python callable
    NONE = 2
    NOISE = 3
    BIAS = 4
    SPOOF = 5
    FREEZE = 6
    REPLAY = 7


class Ending(IntEnum):
    RUNNING = 0
    TIME_IS_UP = 1
    TRACE_ENDED = 2
    LEFT_DOMAIN = 3
    DIVERGED = 4


class Function(IntEnum):
    SIN = 0
    COS = 1
    EXP = 2
    TANH = 3
    SQRT = 4
    RECIPROCAL = 5
    ROOT_SLOPE = 6  # of a root's value: half its reciprocal, or 0 at 0
    ATAN = 7
    LOG = 8


class Integrator:
    epoch: float
    discrete: bool
    calls: int  # their slots follow the drivers'
    nesting: int  # of calls within calls
    states: int
    drivers: int  # inputs and disturbances
    constraints: int  # the first monitors; the others are the watched limits of the domain
    monitors: int
    floor: States
    ceiling: States
    closed_low: States  # the walls at which the flow is proved to point inward
    closed_high: States
    slip: States  # how far floats can carry a state past a saturation or a closed wall
    tolerance: States
    linear: Annotated[np.ndarray, np.uint8, MAX_STATES]  # in time, since the flow depends on no state
    grain: States  # how far rounding can shift a state's level of rest
    scratch: Annotated[np.ndarray, float, MAX_ORDER + 1]
    step: _Lanes
    remaining: _Lanes
    least_h: _Lanes
    least_limit: _Lanes
    defect: _Lanes
    nearness: _Lanes
    held: Annotated[np.ndarray, float, MAX_STATES, LANES]  # +1 on its floor, -1 on its ceiling, else 0
    doubt: Annotated[np.ndarray, float, MAX_MONITORS, LANES]
    rounding: Annotated[np.ndarray, float, MAX_MONITORS, LANES]
    outputs: Annotated[np.ndarray, float, MAX_OUTPUTS, MAX_ORDER + 2, LANES]
    series: Annotated[np.ndarray, float, MAX_SLOTS, MAX_ORDER + 2, LANES]
    tails: Annotated[np.ndarray, float, MAX_SLOTS, LANES]  # bounds on what those series leave out
    functions: Annotated[np.ndarray, np.uint8, MAX_SERIES_CALLS]
    polynomials: Table  # the flows or next states, the monitors, and each call's argument and derivative
    first_term: Annotated[np.ndarray, np.uint16, MAX_OUTPUTS + 1]  # the same, as lists of their terms
    term_slot: Annotated[np.ndarray, np.uint16, MAX_ENTRIES]
    term_coefficient: Annotated[np.ndarray, float, MAX_ENTRIES]


class Machine:
    normal: int
    corrupted: int
    timed: bool
    period: int  # of the timer
    can_crash: bool
    supervised: bool
    budgeted: bool
    enforce_budget: bool
    budget: int
    refills: bool  # the budget, whenever the state is certified for the whole of it
    refills_unshielded: bool  # and after each recovery
    shield_mode: Mode
    phases: int
    epochs: _Phases
    status: _Phases
    source: _Phases
    offline: Inputs
    history: int  # how many past commands are kept, for the actuator's delay and for a restoration to replay
    history_at: int
    delay: int  # of the actuator
    places_at: (
        int  # under a delay: each episode's place in the cycle and intrusions left, for the last epochs
    )
    guarded: (
        bool  # a shield or a decision module carries the guarantee, and assumes no better sensors or delay
    )


class Tactics:
    """An `Attacker`. Each episode has its own, so that it can change at a reset."""

    when: Annotated[When, np.int8]
    inject: Annotated[Inject, np.int8]
    random_length: bool
    patience: Annotated[int, np.int32]
    rate: float
    length: int
    bias: float
    schedule_at: int
    schedule_count: int


class Targets:
    """What the most harmful input or disturbance drives down."""

    count: int
    stride: int
    polynomials: Table  # for each: how much room it has, the gains of its rate, and for a spoof its slopes


class Sensing:
    kind: Misreading
    as_assumed: bool  # the shield assumes sensors and a delay that are no better
    delay: int
    error: States
    depth: int  # a power of two: so many past states are kept for each episode
    history_at: int


class CopiedEntries:
    """Of another row: entry `theirs[i]` is this row's `own[i]`."""

    count: int
    own: Annotated[np.ndarray, np.uint64, MAX_STATES]
    theirs: Annotated[np.ndarray, np.uint64, MAX_STATES]


class Rules:
    """Of an episode: how it starts and ends, and what the agent sees and earns."""

    drive: Drive
    task_at: int  # where `Task.numbers` begin in the tables
    constants_at: int  # where `Task.constants` do
    memory_at: int  # and where the episodes' `Task.memory` does
    memory: int  # its size for each, in floats
    prepare_at: int  # the places of the task's `Steps`, which hold in this process only
    report_at: int
    alter_at: int  # these three are 0 unless the task has them
    reckon_at: int
    join_at: int
    line_length: int  # its rows, or 0 if each row is an episode of its own
    states_read: CopiedEntries  # see `settings.Coupling`
    inputs_read: CopiedEntries
    shows_budget: bool
    observed: int  # the width of a compiled observation
    details: int
    clipped: bool  # the disturbances, to their bounds
    penalty: float
    rewarding: bool  # the polynomial reward is not 0
    worst_reward: float
    violation_penalty: float  # NaN where it follows from the worst reward
    usual_violation_penalty: float  # the id's default
    dense_cost: bool
    comparison_at: int  # of a `conformance.Comparison`, where somebody else moves the plant
    watches_sets: bool  # somebody else moves the plant, so each state is held against its polytope
    by_rate: bool  # an action is a change of the input
    features: int
    appended_inputs: int  # to the observation
    episode_epochs: int
    planned_epochs: int
    ends_outside_domain: bool
    fixed_start: bool
    start_low: States
    start_high: States
    witness: States
    polynomials: Table  # the reward, then the observation's features


class Gauge:
    on: bool
    at: int
    exits: int  # 0 unless the certificate is one chain of two members
    level: _Lanes
    credit: _Lanes


class Model:
    command: Inputs
    reckoned: States
    machine: Machine
    sensors: Sensing
    shield: Filter  # of readings
    rules: Rules
    targets: Targets
    motion: Integrator
    gauge: Gauge
    judge: Filter  # the same, of true states
    weaker: Filter  # for the smooth mode, with fewer intrusions


class EpisodeState:
    """It fills nine cache lines. A byte more slows a wide batch by several percent."""

    state: States
    reading: States  # all that the agent and the shield see of it
    input: Inputs  # that the plant receives
    command: Inputs  # the newest, which under a delay is still on its way
    disturbance: Disturbances
    min_h: float
    margin: float  # against an intrusion at once, if the task observes it and there is a certificate; else 0
    reward: float  # without what the task adds
    key: Annotated[int, np.uint64]  # of this episode's random draws
    epoch: int
    stage: int  # UP, INTRUDED, or the number of a phase
    elapsed: int  # in the stage
    uptime: int
    place: Annotated[np.ndarray, np.int64, 2]  # in the cycle, after the last epoch; see `note_place`
    known_left: int  # of the budget, as the controller reckons it
    unadmitted: int  # epochs since the shield last admitted an input, or looked at the margin
    status: _Small
    ending: _Small
    intervened: bool
    certified: bool
    assumptions_held: bool
    terminated: bool
    just_reset: bool
    moved: bool  # in the last step
    costly: bool
    unread: bool  # the reading is still to be taken
    certified_start: bool  # with a shield or not
    covered: bool  # the guarantee holds from now on
    kept: _Small  # while it is not covered, the intrusions that the shield has had room for
    waiting: bool  # it sits out one step, after an automatic reset or a truncation
    told_to_intrude: bool
    unseen: _Small  # a crash that the shield learns of when it next runs
    trail_length: _Small
    stage_before: _Small
    stage_run: _Small  # in the last epoch
    contrary: bool  # its worst-case intruder does the opposite, as to harm a row that reads this one
    reads: Annotated[int, np.int32]  # the row that it reads lies so many before it; 0 if there is none
    trace_epochs: int  # for which the task has disturbances; 0 if they never run out
    tactics: Tactics
    left: int
    intrusions: int
    jumped_at: int  # the last epoch at whose start a part of the state was replaced, or -1
    alter_from: int  # the first epoch at whose start the task may want to replace one
    blind_until: int  # the first epoch whose reading can show that it is covered
    length: int  # that the attacker has chosen
    chances: int  # let go by in an ambush, or entries of a schedule used
    injected: Inputs
    charged: float  # what a training's own penalties have taken from the return
    lowest_margin: float
    last_margin: float
    stream: Annotated[np.uint64, np.uint64]  # the episodes' keys come from it
    index: int
    model: Annotated[int, np.int32]  # its number, where the rows of a line differ
    holds_back: bool  # its intruder lets its chances go by
    # The stages entered in the last step: twice the stage, plus 1 if by the timer.
    trail: Annotated[np.ndarray, np.int8, 2 * MAX_PHASES + 8]


Episode = EpisodeState  # tasks were released with this name
MODEL, EPISODE, TACTICS = dtype_of(Model), dtype_of(EpisodeState), dtype_of(Tactics)

Records = tuple[np.ndarray, np.ndarray, np.ndarray]  # as Python holds the model, its tables and the episodes
EpisodeStates = Annotated[np.ndarray, EpisodeState]
Models = Annotated[np.ndarray, Model]
EPISODE_BYTES, MODEL_BYTES = EPISODE.itemsize, MODEL.itemsize


@numba.njit(inline="always")  # a compiled function cannot return a record
def opened(records: Records) -> tuple[Model, np.ndarray, EpisodeStates]:
    episodes = records_in(records[2], 0, len(records[2]) // EPISODE_BYTES, EPISODE)
    return records_in(records[0], 0, 1, MODEL)[0], records[1], episodes


@numba.njit(inline="always")
def models_in(records: Records) -> Models:
    """All of them. `opened` gives the first, which is the only one unless the rows of a line differ."""
    return records_in(records[0], 0, len(records[0]) // MODEL_BYTES, MODEL)


def constants_reader(fields: type[Memory]) -> Callable[[Model, np.ndarray], Memory]:
    """A compiled function that gives the task's `constants`, which have these fields."""
    dtype = dtype_of(fields)

    @numba.njit(inline="always")
    def read(model: Model, tables: np.ndarray) -> Memory:
        return records_in(tables, model.rules.constants_at, 1, dtype)[0]

    return read


def memory_reader(fields: type[Memory]) -> Callable[[Model, np.ndarray, EpisodeState], Memory]:
    """A compiled function that gives an episode's fields. They are the task's `memory`, or a base class of that."""
    dtype = dtype_of(fields)

    @numba.njit(inline="always")
    def read(model: Model, tables: np.ndarray, episode: EpisodeState) -> Memory:
        return records_in(tables, model.rules.memory_at + episode.index * model.rules.memory, 1, dtype)[0]

    return read
