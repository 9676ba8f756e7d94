"""The records that the compiled step reads: one MODEL, and one EPISODE for each environment."""

import numpy as np

from shields.exact.cycle import MAX_PHASES
from shields.exact.system import MAX_CONSTRAINTS, MAX_DISTURBANCES, MAX_INPUTS, MAX_STATES
from shields.runtime.compiling import record_type
from shields.runtime.lanes import LANES
from shields.runtime.layout import SHIELD
from shields.runtime.polynomials import MAX_ENTRIES, MAX_SLOTS, TABLE

MAX_ORDER = 13  # of the Taylor series
MAX_MONITORS = 2 * MAX_CONSTRAINTS + 2 * MAX_STATES
MAX_TRAIL = 2 * MAX_PHASES + 8
UNLIMITED = 2**62

NO_SHIELD = -1
FROM_ATTACKER, FROM_OFFLINE, FROM_HOLD, FROM_HISTORY, FROM_SAFETY_CONTROLLER = range(5)
NEVER, ALWAYS, AT_RANDOM, AMBUSH, SCHEDULE, WHEN_TOLD = range(6)
WORST, CONSTANT, NOISE, FREEZE, BIAS, AS_TOLD = range(6)
CALM, RANDOM, HARMFUL, BRAKE, TRAFFIC, TRACE, TOLD = range(7)
RUNNING, TIME_IS_UP, TRACE_ENDED, LEFT_DOMAIN, DIVERGED = range(5)

_STATES, _INPUTS = (np.float64, MAX_STATES), (np.float64, MAX_INPUTS)
_DISTURBANCES = (np.float64, MAX_DISTURBANCES)

MOTION = record_type(
    epoch=np.float64,
    states=np.int64,
    drivers=np.int64,  # inputs and disturbances
    constraints=np.int64,  # the first monitors; the others are the watched limits of the domain
    monitors=np.int64,
    floor=_STATES,
    ceiling=_STATES,
    closed_low=_STATES,  # the walls at which the flow is proved to point inward
    closed_high=_STATES,
    slip=_STATES,  # how far floats can carry a state past a saturation or a closed wall
    tolerance=(np.float64, MAX_STATES + MAX_MONITORS),
    linear=(np.uint8, MAX_STATES),  # in time, since the flow depends on no state
    overshoot=(np.float64, MAX_MONITORS),  # how far those slips can take a monitor past 0
    scratch=(np.float64, MAX_ORDER + 1),
    step=(np.float64, LANES),
    remaining=(np.float64, LANES),
    least_h=(np.float64, LANES),
    least_limit=(np.float64, LANES),
    defect=(np.float64, LANES),
    nearness=(np.float64, LANES),
    held=(np.float64, (MAX_STATES, LANES)),  # +1 on its floor, -1 on its ceiling, else 0
    doubt=(np.float64, (MAX_MONITORS, LANES)),
    outputs=(np.float64, (MAX_STATES + MAX_MONITORS, MAX_ORDER + 2, LANES)),
    series=(np.float64, (MAX_SLOTS, MAX_ORDER + 2, LANES)),
    polynomials=TABLE,  # the flows, then the monitors
    first_term=(np.uint16, MAX_STATES + MAX_MONITORS + 1),  # the same polynomials, as lists of their terms
    term_slot=(np.uint16, MAX_ENTRIES),
    term_coefficient=(np.float64, MAX_ENTRIES),
)

MACHINE = record_type(
    normal=np.int64,
    corrupted=np.int64,
    period=np.int64,  # of the timer
    can_crash=np.bool_,
    supervised=np.bool_,
    budgeted=np.bool_,
    enforce_budget=np.bool_,
    budget=np.int64,
    shield_mode=np.int64,
    phases=np.int64,
    epochs=(np.int64, MAX_PHASES),
    status=(np.int64, MAX_PHASES),
    source=(np.int64, MAX_PHASES),  # of the input
    offline=_INPUTS,
    history=np.int64,  # how many past inputs are kept for a restoration to replay
    history_at=np.int64,
)

ATTACK = record_type(
    when=np.int64,
    inject=np.int64,
    rate=np.float64,
    length=np.int64,
    random_length=np.bool_,
    patience=np.int64,
    bias=np.float64,
    schedule_at=np.int64,
    schedule_count=np.int64,
    targets=np.int64,
    polynomials=TABLE,  # for each target: how much room it has, then the gains of its rate
)

DRIVE = record_type(
    kind=np.int64,
    clipped=np.bool_,
    cruise_low=np.float64,
    cruise_high=np.float64,
    stretches=np.int64,
    stretches_at=np.int64,  # [stretch][first sample, last sample, starts to choose from, weight up to here]
)

TASK = record_type(
    following=np.bool_,
    least_gap=np.float64,
    set_speed=np.float64,
    penalty=np.float64,
    worst_reward=np.float64,
    features=np.int64,
    episode_epochs=np.int64,
    planned_epochs=np.int64,
    ends_outside_domain=np.bool_,
    fixed_start=np.bool_,
    start_low=_STATES,
    start_high=_STATES,
    witness=_STATES,
    polynomials=TABLE,  # the reward, then the observation's features
)

MODEL = record_type(
    command=_INPUTS, machine=MACHINE, drive=DRIVE, shield=SHIELD, task=TASK, attack=ATTACK, motion=MOTION
)

EPISODE = record_type(
    state=_STATES,
    input=_INPUTS,
    disturbance=_DISTURBANCES,
    min_h=np.float64,
    reward=np.float64,
    key=np.uint64,  # of this episode's random draws
    epoch=np.int64,
    stage=np.int64,
    elapsed=np.int64,  # in the stage
    uptime=np.int64,
    known_left=np.int64,  # of the budget, as the shield reckons it
    unadmitted=np.int64,  # epochs since the shield last admitted an input, or looked at the margin
    status=np.int8,
    ending=np.int8,
    intervened=np.bool_,
    certified=np.bool_,
    assumptions_held=np.bool_,
    terminated=np.bool_,
    just_reset=np.bool_,
    waiting=np.bool_,
    told_to_intrude=np.bool_,
    unseen=np.int8,  # a crash that the shield learns of when it next runs
    manoeuvre=np.int8,
    trail_length=np.int8,
    stage_before=np.int8,
    stage_run=np.int8,  # in the last epoch
    manoeuvre_ends=np.int64,
    target_speed=np.float64,
    swing=np.float64,
    frequency=np.float64,
    sample=np.int64,
    last_sample=np.int64,
    left=np.int64,
    length=np.int64,  # that the attacker has chosen
    chances=np.int64,  # let go by in an ambush, or entries of a schedule used
    injected=_INPUTS,
    lowest_margin=np.float64,
    last_margin=np.float64,
    stream=np.uint64,  # the episodes' keys come from it
    index=np.int64,
    trail=(
        np.int8,
        MAX_TRAIL,
    ),  # the stages entered in the last step; twice the stage, plus 1 if by the timer
)
