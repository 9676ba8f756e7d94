"""The keywords that only the cars take, and their flags. `cra_gym.typing.EnvKeywords` describes each."""

from typing import get_args

from cra_gym.envs.keywords import Keyword
from cra_gym.tasks.cars.leads import LEADS, read_lead
from cra_gym.tasks.cars.scenarios import SCENARIOS
from cra_gym.traces.replay import REPLAYS
from cra_gym.typing import MessageMode

_OF_LEADS = ("lead", "replay", "widen_bounds", "scenario")


def _plant_of_case(name: str, env: str) -> str:
    return "traffic" if SCENARIOS[name].change or "TrafficACC" in env else "stop_and_go"


def _keyword(only_on: str | None = None, **flag: object) -> Keyword:
    return Keyword(portable=False, flag=flag, implies=lambda *_: only_on)


KEYWORDS = {
    "lead": _keyword(
        help=f"{', '.join(LEADS)}, a speed trace's file, or in traffic none (default: traffic)"
    )._replace(displaces=_OF_LEADS, may_be_none=True, names=LEADS, read=read_lead),
    "replay": _keyword(choices=REPLAYS, help="where a trace breaks the bounds (default: windows)"),
    "widen_bounds": _keyword(action="store_true", default=None, help="fit the bounds to the trace")._replace(
        displaces=("certificate",)
    ),
    "cut_ins": _keyword(
        "traffic", type=float, metavar="RATE", help="in traffic, for each minute (default: 2)"
    ),
    "sensor_range": _keyword("traffic", type=float, metavar="METRES", help="in traffic (default: 200)"),
    "cars": _keyword("platoon", type=int, help="in a platoon (default: 8)"),
    "messages": _keyword("platoon", choices=get_args(MessageMode), help="in a platoon (default: true)"),
    "drivers": _keyword(
        "platoon", nargs="+", metavar="CAR=CONTROLLER", help="for some of a platoon's cars, as in 0=ploeg"
    )._replace(
        names_controllers=True, parse=lambda entries: dict(one.partition("=")[::2] for one in entries)
    ),
    "scenario": _keyword(
        choices=SCENARIOS, metavar="CASE", help=f"of Euro NCAP or UN R157: {', '.join(SCENARIOS)}"
    )._replace(displaces=(*_OF_LEADS, "certificate"), implies=_plant_of_case),
}
