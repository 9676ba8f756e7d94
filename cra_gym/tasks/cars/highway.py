"""CRA/HighwayACC-v0: the plant with its observation, the reward, the start, and the keywords."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from cra_gym.architectures import EPISODE_EPOCHS
from cra_gym.engine.batch_records import BatchRecords
from cra_gym.engine.kernel.hooks import steps_with
from cra_gym.engine.kernel.records import Drive, EpisodeState, Model, Records, entry_point, opened
from cra_gym.engine.kernel.start import draw_box, room
from cra_gym.engine.settings import Settings, settle
from cra_gym.engine.task import Task
from cra_gym.plants import Plant
from cra_gym.tasks.cars import leads
from cra_gym.tasks.cars.measures import Comfort
from cra_gym.traces import LeadBounds, Trace
from cra_gym.traces.replay import REPLAYS, Replay, fitted_bounds, prepare_replay
from cra_gym.typing import LeadLike, PlantLike, ReplayMode, SharedKeywords
from shields.exact.errors import InvalidCertificate
from shields.exact.parser import parse_number
from shields.exact.polynomial import Polynomial
from shields.jit.compiling import inlined
from shields.numeric import limits
from shields.runtime.filtering import clip
from shields.shield import Shield
from shields.validation import choice, items, record

if TYPE_CHECKING:
    from cra_gym.drawing.picture import Picture

STOP_AND_GO_BUDGET = 5
TANGENT_SPEED = 20  # m/s; drag is convex, so a tangent bounds it from below


def highway(
    count_drag: bool = False,
    /,
    *,
    plant: PlantLike | None = None,
    lead: LeadLike = "traffic",
    replay: ReplayMode = "windows",
    widen_bounds: bool = False,
    **shared: Unpack[SharedKeywords],
) -> Settings:
    """Adaptive cruise control behind a lead that keeps to 5 to 45 m/s.

    - Action: one number in [-1, 1]. -1 is 6 m/s^2 of braking, 0 no input, and +1 is 2 m/s^2 of throttle.
    - Observation: (v_l - 20)/10, (v_f - 20)/10, (D - 40)/40 and (v_l - v_f)/5, each clipped to [-10, 10]; then the
      up-time since the last recovery, from 0 to 1. Nothing in it announces an intrusion.
    - Reward: in (0, 1]; 1 for following within 5 m + 0.8 s, or cruising at the set speed, with no input. A
      violation earns -10, and less still under an intervention penalty.
    - Start: the lead at 12 to 33 m/s, the follower within 3 m/s of it, 2 to 30 m behind the least certified gap.
    - End: terminated when the gap falls below 2 m at any time; truncated after 600 epochs or at a trace's end.
    """
    return behind(lead, car_plant(plant, "highway"), replay, widen_bounds, False, count_drag, shared)


@inlined
def _earn(model: Model, tables: np.ndarray, episode: EpisodeState, details: np.ndarray) -> float:
    least_gap, set_speed = tables[model.rules.task_at], tables[model.rules.task_at + 1]
    speed, gap, acceleration = episode.state[1], episode.state[2], episode.input[0]
    excess_gap = max(0.0, gap - least_gap - 3.0 - 0.8 * speed) * (1 / 20)
    off_speed = 0.25 * (speed - set_speed) ** 2
    place = off_speed if speed > set_speed else min(excess_gap, off_speed)
    return 1 / ((1 + place) * (1 + acceleration * acceleration * (1 / 9)))


@inlined
def drive_lead(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    if model.rules.drive == Drive.TASK and not episode.reads:
        episode.disturbance[0] = leads.lead_acceleration(model, tables, model.rules.task_at + 2, episode)


@entry_point
def _draw_starts(records: Records, chosen: np.ndarray, box: np.ndarray, least_gap: float) -> None:
    """`box` is [low, high][the lead's speed, the follower's above it, the gap to spare, a lagging acceleration]."""
    model, tables, episodes = opened(records)
    for i in chosen:
        episode, shield = episodes[i], model.judge
        state, traced_speed = episode.state, episode.state[0]
        draw_box(box[0], box[1], episode, shield.states, 0)
        lead_speed = traced_speed if episode.trace_epochs else state[0]
        state[0] = clip(lead_speed, shield.state_low[0], shield.state_high[0])
        state[1] = clip(lead_speed + state[1], 0.0, shield.state_high[1])
        spare, state[2] = state[2], least_gap
        for _ in range(60):
            needed = -room(model, tables, state) if shield.proved else 1.2 * state[1]
            state[2] += needed + spare
            if needed < np.inf and not (model.rules.reckon_at and room(model, tables, state) < 0):
                break
            # It is too fast to recover within the certificate's horizon, or to stop within the sensor's range.
            state[1], state[2] = state[1] / 2, least_gap
        state[0] = lead_speed


class Following(Task):
    plant: "Highway"
    steps = steps_with(prepare=drive_lead, earn=_earn)
    memory: type = leads.Lead
    usual_braking = np.inf  # of a lead in traffic, if its bound allows for more

    def __init__(self, core: BatchRecords) -> None:
        super().__init__(core)
        slowest, fastest = self.cruising_speeds()
        lead = core.settings.disturbance
        own = (
            lead.speeds
            if isinstance(lead, Replay)
            else [slowest, fastest, lead == "brake", self.usual_braking]
        )
        self.numbers = np.hstack([self.plant.least_gap, self.plant.set_speed, own])
        self.start_box = np.array([[max(slowest, 0), -3, 2, 0], [fastest, 3, 30, 0]])

    def cruising_speeds(self) -> list[float]:
        """The lead's slowest and fastest: city speeds, stops among them, if it may stop; else a highway's."""
        low, high = (float(ends[0]) for ends in limits(self.plant.system.states))
        return [-4.0, min(17.0, high)] if low == 0 else np.clip([12.0, 33.0], low, high).tolist()

    def redraw(self, random: np.random.Generator) -> None:
        lead = self.core.memory(leads.Lead)
        earliest = np.maximum(lead["earliest_end"], self.core.episodes["epoch"])
        lead["end"] = random.integers(earliest, np.maximum(earliest, lead["latest_end"]) + 1)

    def begin(self, chosen: np.ndarray) -> None:
        if isinstance(lead := self.core.settings.disturbance, Replay):
            leads.choose_stretches(self.core.records, chosen, lead.speeds, lead.stretches)

    def expect_length(self, epochs: int) -> None:
        lead, settings = self.core.settings.disturbance, self.core.settings
        if (
            isinstance(lead, Replay)
            and not settings.episode_epochs
            and (lead.with_room_for(epochs).stretches != lead.stretches).any()
        ):
            warnings.warn(
                f"lead: an episode begins at a random point of the trace that leaves {EPISODE_EPOCHS} epochs, so a "
                "longer one may end early. Pass its length as episode_epochs too.",
                stacklevel=2,
            )

    def draw_starts(self, chosen: np.ndarray) -> None:
        core = self.core
        if core.settings.start:
            return super().draw_starts(chosen)
        _draw_starts(core.records, chosen, self.start_box, self.plant.least_gap)


class Highway(Plant):
    """A follower (v_f) behind a lead (v_l) at the gap D, in SI units. Mass and drag are from Ames et al. (2014).

    Args:
        mass: The follower's mass.
        drag: The coefficients of the force f0 + f1 v + f2 v**2 that slows the follower.
        acceleration: The limits of the follower's input u.
        lead_acceleration: The bounds on the lead's acceleration that the certificate assumes.
        lead_speed: The lead's least and greatest speed. If it may stop, a budget of intrusions applies.
        least_gap: The safety limit. A smaller gap is a violation.
        set_speed: The speed that the driver wants. It enters the reward only.
        lag: The actuator's time constant. With it the state gains the acceleration a, and a' = (u - a) / lag.
        epoch: The length of a time step.

    Example:
        >>> env = gym.make("CRA/HighwayACC-v1", plant=Highway(acceleration=(-5, 1.5), set_speed=25))
    """

    _told_by = "lead_speed"
    direct, task, near = True, Following, 10.0
    named_sensors = {"radar": {"error": {"D": 0.5, "v_l": 0.5, "v_f": 0.1}, "delay": 1}}

    def __init__(
        self,
        *,
        mass: float = 1650,
        drag: tuple[float, float, float] = (0.1, 5, 0.25),
        acceleration: tuple[float, float] = (-6, 2),
        lead_acceleration: tuple[float, float] = (-4, 4),
        lead_speed: tuple[float, float] = (5, 45),
        least_gap: float = 2,
        set_speed: float = 30,
        lag: float | None = None,
        epoch: float = 0.1,
    ) -> None:
        self.settings: dict[str, Any] = {
            name: value for name, value in locals().items() if name not in ("self", "__class__")
        }
        constants: dict[str, Any] = {
            f"f{i}": _at_least(f, "drag", 0) for i, f in enumerate(items(drag, "drag", 3, 3))
        }
        constants |= {
            "mass": _at_least(mass, "mass", 1e-6),
            "least_gap": _at_least(least_gap, "least_gap", 0),
        }
        _at_least(items(lead_speed, "lead_speed", 2, 2)[0], "lead_speed", 0)
        thrust = float(
            _at_least(items(acceleration, "acceleration", 2, 2)[1], "acceleration[1]", 0) * constants["mass"]
        )
        self.least_gap, self.set_speed = float(least_gap), float(_at_least(set_speed, "set_speed", 0))
        top_speed = _top_speed(thrust, float(constants["f1"]), float(constants["f2"]))
        states: dict[str, Any] = {"v_l": lead_speed, "v_f": (0, top_speed), "D": (None, None)}
        dynamics = {"v_l": "w", "v_f": "u - (f0 + f1*v_f + f2*v_f**2)/mass", "D": "v_l - v_f"}
        observation = ["(v_l - 20)/10", "(v_f - 20)/10", "(D - 40)/40", "(v_l - v_f)/5"]
        if lag is not None:
            constants["lag"], states["a"] = _at_least(lag, "lag", float(epoch)), acceleration
            dynamics |= {"v_f": dynamics["v_f"].replace("u", "a"), "a": "(u - a)/lag"}
            observation.append("a/3")
        super().__init__(
            epoch=epoch,
            states=states,
            inputs={"u": acceleration},
            disturbances={"w": lead_acceleration},
            dynamics=dynamics,
            safe=["D - least_gap"],
            saturations={"v_l": "both", "v_f": "low"},
            constants=constants,
            observation=observation,
            reward=0,  # the task adds it
        )
        lead_may_stop = self.system.states["v_l"][0] == 0
        self.default_budget = STOP_AND_GO_BUDGET if lead_may_stop else None
        speed = (
            0 if lead_may_stop else TANGENT_SPEED
        )  # that one is negative at rest, as if a stopped car crept
        slope = (constants["f1"] + 2 * speed * constants["f2"]) / constants["mass"]
        self.drag_slope = (
            slope if lag is None else Fraction(0)
        )  # with lag, the chain's one decay is the actuator's

    def measures(self, starts: np.ndarray) -> Comfort:
        """The penalties, the time gap, the jerk and the closing speed.

        Args:
            starts: The first state of each episode.
        """
        return Comfort(starts, float(self.system.epoch), self.least_gap, self.set_speed)

    def price_of(self, shield: Shield) -> tuple[str, float, str]:
        """The gap that a shield demands at the set speed.

        Args:
            shield: A shield for these cars.
        """
        speed = float(np.clip(self.set_speed, *self.settings["lead_speed"]))
        state = [speed, speed, 0, 0][: len(self.system.states)]
        return f"gap demanded at {speed:g} m/s", -shield.margin(state, shield.certificate.cycle.normal), " m"

    def picture(self) -> "Picture":
        from cra_gym.tasks.cars.picture import RoadInMetres  # Pillow is slow to import

        return RoadInMetres(self.system)

    def adjusted(self, **changes: object) -> "Highway":
        """The same cars with some arguments changed.

        Args:
            **changes: Arguments of `Highway`.
        """
        return Highway(**{**self.settings, **changes})


def _at_least(value: object, key: str, least: float) -> Fraction:
    number = parse_number(value, key)
    if float(number) < least:
        raise ValueError(f"{key}: expected at least {least:g}, got {value}")
    return number


def _top_speed(thrust: float, linear: float, quadratic: float) -> int:
    """The end of the domain, which is no cap: past the speed at which drag wins, or else 300 m/s and watched."""
    resistance = linear + sqrt(linear**2 + 4 * quadratic * thrust)
    return min(300, max(50, 10 * ceil(2 * thrust / resistance / 10 + 0.1))) if resistance else 300


CARS: dict[str, Callable[[], Highway]] = {
    "highway": Highway,
    "stop_and_go": partial(Highway, lead_speed=(0, 45)),
    "traffic": partial(Highway, lead_speed=(0, 100), lead_acceleration=(-6, 6)),
    "platoon": partial(Highway, lead_speed=(0, 45), lead_acceleration=(-6.45, 4), set_speed=36),
    "lagged_highway": partial(Highway, lag=0.5),
}


def car_plant(plant: PlantLike | None, default: str) -> Highway:
    if isinstance(plant, Highway):
        return plant
    if plant is None or isinstance(plant, Mapping):
        usual = CARS[default]()
        return usual.adjusted(**record(plant, "plant", (), usual.settings)) if plant else usual
    key = "plant (or a Highway, or a table of its arguments; for others, use CRA/Plant-v0)"
    return CARS[choice(plant, key, CARS)]()


def _lead_bounds(plant: Highway) -> LeadBounds:
    return LeadBounds(plant.settings["lead_speed"], plant.settings["lead_acceleration"])


def widened_for(trace: Trace, plant: Highway, replay: ReplayMode) -> Highway:
    bounds = fitted_bounds(trace, _lead_bounds(plant), float(plant.system.epoch), replay)
    return plant.adjusted(lead_speed=bounds.speed, lead_acceleration=bounds.acceleration)


def require_full_braking(settings: Settings) -> None:
    """A shield that takes a virtual lead for the real one is proved only if its backup ignores the lead."""
    hardest = settings.system.inputs["u"][0]
    if settings.shield and (backup := settings.shield.certificate.bounds.policy["u"]) != Polynomial.of(
        hardest
    ):
        raise InvalidCertificate(
            f"certificate: its backup controller is u = {str(backup)[:80]}, but the guarantee in traffic and in "
            f"platoons needs full braking, u = {float(hardest):g}; leave certificate out, and one is found"
        )


def behind(
    lead: LeadLike,
    plant: Highway,
    replay: ReplayMode,
    widen_bounds: bool,
    whole_traces: bool,
    count_drag: bool,
    shared: SharedKeywords,
) -> Settings:
    driven: object = leads.read_lead(lead)
    if isinstance(trace := driven, Trace):
        replay, epoch = choice(replay, "replay", REPLAYS), float(plant.system.epoch)
        if choice(widen_bounds, "widen_bounds", (False, True)):
            plant = widened_for(trace, plant, replay)
        driven = prepare_replay(trace, _lead_bounds(plant), epoch, replay, whole_traces)
    elif replay != "windows" or widen_bounds:
        raise ValueError("replay and widen_bounds apply only when the lead is a trace")
    settings = settle(plant, driven, plant.drag_slope if count_drag else Fraction(0), **shared)
    if isinstance(driven, Replay) and settings.episode_epochs:
        settings = replace(settings, disturbance=driven.with_room_for(settings.episode_epochs))
    if isinstance(driven, Replay) and replay == "as_is":  # the lead goes where the trace goes
        return replace(settings, overruns={"v_l": (driven.speeds.min(), driven.speeds.max())})
    return settings
