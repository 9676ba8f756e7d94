"""The types of the arguments, for editors and type checkers. `EnvKeywords` describes each keyword of `gym.make`."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.architectures import Architecture, ArchitectureName
from cra_gym.attackers import Attacker, AttackerName, LineView, SensorErrorName, SensorView, View
from cra_gym.plants import Plant
from cra_gym.traces import Trace
from cra_gym.traces.replay import ReplayMode
from shields import Certificate

__all__ = ["Controller", "EnvKeywords", "TrainedModel"]

Algorithm = Literal["ppo", "ppo_lagrangian", "sac", "td3"]
Control = Literal["input", "rate"]
MessageMode = Literal["true", "delay", "drop", "falsify", "sometimes", "intruder"]
_Ncap = Literal["ccrb_12m_2", "ccrb_12m_6", "ccrb_40m_2", "ccrb_40m_6"]
_SlowBraking = Literal["r157_brake_7", "r157_brake_10", "r157_brake_20", "r157_brake_30"]
_FastBraking = Literal["r157_brake_40", "r157_brake_50", "r157_brake_60"]
Scenario = Literal[_Ncap, _SlowBraking, _FastBraking, "r157_cut_in", "r157_cut_out"]
ShieldMode = Literal["project", "replace", "rescale", "smooth"]


class Controller(Protocol):
    """A function from an observation to an action. These attributes are optional.

    - `batched = True`: it takes an array with a row for each episode, which is much faster.
    - `physical = True`: it maps the state to the input, both in physical units.
    - `each_car = True`: in a platoon it drives one car and not the whole line, as do those with the two above.
    - `control = "input"` or `"rate"`: what its actions mean. Without this, they mean what the environment's do.
    - `reset()`: it keeps state, so each episode gets a fresh copy. A parameter `seed` gets the episode's seed.
    """

    def __call__(self, observation: np.ndarray, /) -> ArrayLike: ...


class TrainedModel(Protocol):
    """A model of Stable-Baselines3, or anything else with its `predict`."""

    def predict(self, observation: np.ndarray, /, *, deterministic: bool = ...) -> tuple[np.ndarray, Any]:
        """The action, and any hidden state.

        Args:
            observation: One observation, or a batch.
            deterministic: Whether to leave out the exploration noise. cra-gym passes True.
        """


FilePath: TypeAlias = str | PathLike[str]
Table: TypeAlias = Mapping[str, Any]  # as a saved spec holds an object
ControllerLike: TypeAlias = Controller | TrainedModel | FilePath
PlantLike: TypeAlias = Plant | Table | FilePath
AttackerLike: TypeAlias = AttackerName | Attacker | Table | Callable[[View], ArrayLike | None] | None
LeadLike: TypeAlias = FilePath | Trace | Table | Callable[[View], ArrayLike]
DisturbanceLike: TypeAlias = Literal["random", "worst_case"] | Callable[[View], ArrayLike] | None
SensorsLike: TypeAlias = Literal["radar", "true"] | Table | None
SensorErrorsLike: TypeAlias = SensorErrorName | Callable[[SensorView], ArrayLike] | None
MessagesLike: TypeAlias = MessageMode | Callable[[LineView], ArrayLike]
DriversLike: TypeAlias = Mapping[Any, ControllerLike | None] | Sequence[ControllerLike | None] | None
WrapperLike: TypeAlias = object  # a class or function that wraps, a trained VecNormalize, or the file of one
_Architecture: TypeAlias = ArchitectureName | Architecture | Table


class _Shared(TypedDict, total=False):
    attacker: AttackerLike
    control: Control
    certificate: Certificate | Table | FilePath | None
    offline: Literal["zero", "hold"] | float | Sequence[float] | None
    restoration: Literal["attacker", "replay"]
    enforce_budget: bool
    intervention_penalty: float
    sensors: SensorsLike
    sensor_errors: SensorErrorsLike
    assumed_sensors: SensorsLike
    actuator_delay: int | None
    cost: Literal["violation", "uncertified"]
    episode_epochs: int | None
    numpy_info: bool


class _OfTasks(_Shared, total=False):
    architecture: _Architecture | Sequence[_Architecture]
    timing: Mapping[str, int] | Sequence[Mapping[str, int] | None] | None
    budget: int | Sequence[int | None] | None
    plant: PlantLike | None
    lead: LeadLike | None
    replay: ReplayMode
    widen_bounds: bool
    scenario: Scenario | None
    cars: int
    messages: MessagesLike
    drivers: DriversLike
    cut_ins: float | None
    sensor_range: float
    disturbance: DisturbanceLike
    violation_penalty: float


class SharedKeywords(_Shared, total=False):
    """The keywords that every environment takes."""

    architecture: _Architecture
    timing: Mapping[str, int] | None
    budget: int | None
    shield: ShieldMode | None


class EnvKeywords(_OfTasks, total=False):
    """The keywords of `gym.make` and `gym.make_vec`. An epoch is one time step.

    Args:
        plant: The physical system. For the cars, a `Highway` or a table of its arguments. For CRA/Plant-v0, a
            `Plant`, the path of a TOML file, or the name of a shipped plant, such as "pendulum".
        lead: How the car ahead drives: "traffic", "brake", "constant", "random", "worst_case", a `Trace` or
            the path of one, or a function from a `View` to the acceleration. In traffic, None is an empty road.
        replay: What to do where a trace breaks the lead's bounds. "windows" drives only the stretches inside
            the bounds, "limit" clips the trace to them, and "as_is" drives it unchanged and gives up the guarantee.
        widen_bounds: Whether to widen the lead's bounds until the trace fits, and certify those.
        scenario: A test case of Euro NCAP or UN R157, such as "ccrb_40m_6" or "r157_cut_in", which sets the start
            and the lead.
        cars: How many cars a platoon has, up to 10,000.
        messages: What a platoon's cars are told by those ahead: "true", "delay", "drop", "falsify", "sometimes",
            "intruder", or a function from a `LineView` to the messages.
        drivers: Controllers for some of a platoon's cars, as in {0: "ploeg"}, or as a list with None for each
            agent. The other cars are the agents.
        cut_ins: How many cars cut in for each minute, on average. As many cut out. By default that is 2, or 0 in
            a scenario.
        sensor_range: How far ahead the follower sees, in m. Nothing is known of what lies beyond.
        disturbance: What drives the plant's disturbances: "random", "worst_case", None, or a function of a `View`.
        violation_penalty: The reward of a violation is minus this number.
        architecture: How the controller recovers from an intrusion: "reactive_restart", "bft++",
            "proactive_restart", "yolo", "dual_redundant", "simplex", "none", or an `Architecture`. In a platoon,
            a list gives each car its own, as it does for `timing` and `budget`.
        timing: The epochs of each status that differ from the architecture's, as in {"normal": 20}.
        attacker: "random", "worst_case", "ambush", "freeze", "bias", "faults", None for no attack, an
            `Attacker`, or a function from a `View` to the input that it injects.
        shield: How the safety filter corrects an unsafe action. "project" applies the nearest safe input,
            "replace" the backup controller's, and "rescale" maps all actions onto the safe ones. "smooth" begins
            early, and so acts gently. None turns it off.
        control: What an action means. With "input" it is the input itself. With "rate" it changes the last
            applied input by up to a sixteenth of its range, which is far easier to learn on v1.
        certificate: A certificate, or its path, for exactly this plant and timing. By default one is found.
        offline: The input while no controller runs: "zero", "hold" for the last one, or a fail-safe value.
            By default it is the plant's own, which is zero for the cars.
        restoration: Who gives the input while BFT++ restores the controller: the "attacker", or a "replay" of
            the inputs from as many epochs earlier as the restoration lasts.
        budget: The most intrusions that the certificate allows for, or None for no limit. If it is left out,
            it is 5 in stop-and-go, 2 in traffic and 1 in a platoon, and otherwise there is no limit.
        enforce_budget: Whether the attacker is held to the budget. If not, passing it ends the guarantee.
        intervention_penalty: This is taken from the reward in each epoch in which the shield changes the action.
        sensors: Late and inexact readings: "radar" for the cars, "true", or a table such as
            {"error": {"D": 0.5}, "delay": 1}. By default they are the plant's own, which are exact for the cars.
        sensor_errors: What chooses the errors within their bounds: "noise", "bias", "spoof", "freeze",
            "replay", None, or a function of a `View`.
        assumed_sensors: The sensors that the shield is certified for, if those are not the real ones.
        actuator_delay: The epochs after which a command reaches the plant, whoever gives it. By default it is the
            plant's own, which is 0 for the cars.
        cost: When `info["cost"]` is 1: on a "violation", or in every "uncertified" state too.
        episode_epochs: The epochs after which the environment itself truncates an episode.
        numpy_info: Whether `info` holds only NumPy values and always the same keys, as batching libraries need.
    """

    shield: ShieldMode | None


class EvaluationKeywords(_OfTasks, total=False):
    """Those of `evaluate`, which takes `shields` in place of `shield`."""

    max_episode_steps: int | None


class EpisodeKeywords(EnvKeywords, total=False):
    """Those of the functions that run whole episodes."""

    max_episode_steps: int | None


class TrainingKeywords(EpisodeKeywords, total=False):
    """Those of `train`, which takes CRA/RedTeam-v0 too."""

    controller: ControllerLike
    target: str
    drives_lead: bool
    spoofs: bool
