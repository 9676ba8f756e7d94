"""The cars' controllers, plants and classes by name."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from cra_gym.engine.settings import Settings
from cra_gym.envs.origin import Origin
from cra_gym.registry import Baseline
from cra_gym.runs.policy import Policy
from cra_gym.tasks.cars.baselines import BASELINES, IDM, CBFFilter, RSSFilter
from cra_gym.tasks.cars.highway import CARS, Highway
from cra_gym.tasks.cars.ids import HIGHWAY, PLATOON, TRAFFIC
from cra_gym.tasks.cars.paper import PaperPlant
from cra_gym.tasks.cars.platoon.baselines import COOPERATIVE, LinearCACC
from cra_gym.tasks.cars.traffic.task import Traffic
from cra_gym.typing import Controller

# Trained by benchmarks/results, benchmarks/traffic.py and benchmarks/platoons.py.
TRAINED_FILE, TRAFFIC_FILE, PLATOON_FILE = (
    Path(__file__).parent / folder / "trained_ppo.npz" for folder in ("", "traffic", "platoon")
)


def _require_v1(name: str, settings: Settings) -> None:
    if not (settings.task and settings.task.last_features):
        raise ValueError(f"controller: {name} needs what v1 observes; use {HIGHWAY}, or the flag --env v1")


def _trained(settings: Settings) -> Policy:
    """The highway, traffic and platoons each have their own."""
    _require_v1("trained_ppo", settings)
    if settings.line:
        return Policy.load(PLATOON_FILE, Origin(PLATOON))
    in_traffic = settings.task is not None and issubclass(settings.task, Traffic)
    if len(settings.system.states) != 3 or (settings.budget is not None and not in_traffic):
        raise ValueError(
            f"controller: trained_ppo drives {HIGHWAY} only with no budget, or traffic or a platoon; and no lag"
        )
    file, env_id = (TRAFFIC_FILE, TRAFFIC) if in_traffic else (TRAINED_FILE, HIGHWAY)
    return Policy.load(file, Origin(env_id))


def _driver(name: str, make: Callable[..., Controller], needs_v1: bool, settings: Settings) -> Controller:
    if needs_v1:
        _require_v1(name, settings)
    if not isinstance(settings.plant, Highway):
        raise ValueError(
            f"controller: {name} drives cars only; any plant takes full_throttle, bang_bang, random"
        )
    return make(plant=settings.plant)


def _baseline(name: str, make: Callable[..., Controller], home: str | None) -> Baseline:
    return Baseline(
        partial(_driver, name, make, home == HIGHWAY), home, home == PLATOON, name in ("idm", "cbf")
    )


ONE_CAR = {
    **{
        name: _baseline(name, make, HIGHWAY if name == "tuned_idm_ff" else None)
        for name, make in BASELINES.items()
    },
    "trained_ppo": Baseline(_trained, HIGHWAY),
}
IN_A_LINE = ONE_CAR | {name: _baseline(name, make, PLATOON) for name, make in COOPERATIVE.items()}
PLANTS = {**CARS, "paper": PaperPlant}
RECORDS = (Highway, IDM, CBFFilter, RSSFilter, LinearCACC)
