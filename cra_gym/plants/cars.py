"""Adaptive cruise control: the highway plant and the paper's."""

from fractions import Fraction
from math import ceil, sqrt
from typing import Any

from cra_gym.plants.plant import Plant
from shields.exact.fields import items
from shields.exact.parser import parse_number


class Highway(Plant):
    """A follower (v_f) behind a lead (v_l) at the gap D, in SI units. Mass and drag are from Ames et al. (2014).

    `drag` is the force f0 + f1 v + f2 v**2. With `lag` (s), the state gains the acceleration a, and
    a' = (u - a) / lag. `set_speed` enters the reward only.
    """

    direct = True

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
        self.settings = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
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
        )

    def adjusted(self, **changes: Any) -> "Highway":
        return Highway(**{**self.settings, **changes})


def _at_least(value: Any, key: str, least: float) -> Fraction:
    number = parse_number(value, key)
    if float(number) < least:
        raise ValueError(f"{key}: expected at least {least:g}, got {value}")
    return number


def _top_speed(thrust: float, linear: float, quadratic: float) -> int:
    """The end of the domain, which is no cap: past the speed at which drag wins, or else 300 m/s and watched."""
    resistance = linear + sqrt(linear**2 + 4 * quadratic * thrust)
    return min(300, max(50, 10 * ceil(2 * thrust / resistance / 10 + 0.1))) if resistance else 300


class PaperPlant(Plant):
    """The case study of Maruf et al., unchanged. The box only encloses their ball X."""

    direct = True
    ends_outside_domain = True
    # The printed attack phases, each with a recovery that is long enough on X.
    default_timings = {
        "bft++": {"corrupted": 2, "restoration": 2, "normal": 11},
        "yolo": {"corrupted": 5, "restart": 5, "normal": 15},
        "dual_redundant": {"corrupted": 5, "switching": 5, "normal": 15},
        "proactive_restart": {"corrupted": 3, "restart": 1, "sc": 9},
        "reactive_restart": {"corrupted": 3, "restart": 1, "normal": 9},
    }

    def __init__(self) -> None:
        super().__init__(
            epoch=0.1,
            states=dict.fromkeys(("v_l", "v_f", "D"), (-4, 4)),
            inputs={"u": (-1, 1)},
            dynamics={"v_l": "0.3", "v_f": "u - v_f - 0.5*v_f**2", "D": "v_l - v_f"},
            safe=["D - 2"],
            domain=["10 - v_l**2 - v_f**2 - D**2"],
            start={"v_l": 0, "v_f": 0, "D": 3},
        )
