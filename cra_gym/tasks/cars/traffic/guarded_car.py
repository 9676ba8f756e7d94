"""The status machine, attacker, shield and observation of CRA/TrafficACC-v1, for a car in another simulator."""

from collections import deque
from collections.abc import Hashable, Mapping
from dataclasses import replace
from fractions import Fraction
from math import frexp, isfinite
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.engine.kernel import step
from cra_gym.engine.kernel.batch import OUTCOMES
from cra_gym.engine.simulation import ONLY, Simulation
from cra_gym.engine.units import Units
from cra_gym.envs.catalog import resolve
from cra_gym.envs.infos import STATUSES
from cra_gym.tasks.cars.highway import Highway, car_plant
from cra_gym.tasks.cars.ids import TRAFFIC
from cra_gym.tasks.cars.traffic.guarded_step import ROUNDING, arrive, choose, set_off
from cra_gym.tasks.cars.traffic.task import FAR
from cra_gym.typing import EnvKeywords
from shields.exact.parser import parse_number
from shields.runtime.rounding import FLOAT32, PATIENCE, Coarseness
from shields.shield import coarse_shield
from shields.validation import choice

# In time steps: a car's position plus this much of its speed moves as if its acceleration were constant.
SHIFTS = {"exact": 0.0, "euler": 0.5, "semi_implicit": -0.5}
GRAVITY, MOST_SLOPE = Fraction("9.81"), 0.3
_OF_OUR_ROAD = ("lead", "replay", "widen_bounds", "scenario", "cut_ins")


class GuardedCar:
    """An architecture, an attacker and a shield for a car that another simulator moves.

    In each time step of 0.1 s, call `sense` and then `act`, and give the simulator the acceleration. The attributes
    `units`, `observation_space`, `action_space` and `settings` are those of CRA/TrafficACC-v1, so a policy that was
    trained there drives here unchanged.

    Args:
        motion: How the simulator moves a car in a step: "exact" for a constant acceleration, "euler" for the speed
            before the step (highway-env), or "semi_implicit" for the speed after it (SUMO).
        slope: The steepest that the road climbs or falls, as rise over run: 0.03 is 3%. The car then holds its brake
            at rest, so the simulator must keep it from reversing.
        **keywords: Those of CRA/TrafficACC-v1; see `cra_gym.typing.EnvKeywords`. The car has no drag unless `plant`
            gives it some. `actuator_delay` is the simulator's own. The keywords for the other cars have no effect.

    Example:
        >>> car = GuardedCar(motion="euler", attacker="worst_case")
        >>> car.reset(seed=0)
        >>> observation = car.sense(speed=25.0, gap=40.0, lead_speed=24.0, lead_id="truck")
        >>> acceleration, info = car.act(1.0)
    """

    def __init__(
        self,
        motion: Literal["exact", "euler", "semi_implicit"] = "exact",
        *,
        slope: float = 0.0,
        **keywords: Unpack[EnvKeywords],
    ) -> None:
        share, given = SHIFTS[choice(motion, "motion", SHIFTS)], dict[str, Any](keywords)
        plant = given.get("plant") or {}
        cars = car_plant({"drag": (0, 0, 0), **plant} if isinstance(plant, Mapping) else plant, "traffic")
        if cars.settings["lag"] is not None:
            raise ValueError(
                "plant: GuardedCar cannot sense a lagging acceleration; state an actuator_delay instead"
            )
        if share and any(cars.settings["drag"]):
            raise ValueError(
                f"plant: under motion={motion!r} the car can have no drag; give it drag=(0, 0, 0)"
            )
        if not 0 <= (steepness := parse_number(slope, "slope")) <= MOST_SLOPE:
            raise ValueError(
                f"slope: expected a bound from 0 to {MOST_SLOPE}, such as 0.03 for 3%; got {slope}"
            )
        cars, self._pull = (
            _on_a_slope(cars, GRAVITY * steepness) if steepness else cars,
            float(GRAVITY * steepness),
        )
        given = {name: value for name, value in given.items() if name not in _OF_OUR_ROAD}
        settings = resolve(TRAFFIC, given | {"plant": cars, "lead": "constant", "cut_ins": 0})
        system = settings.system
        self._epoch, self._least_gap = float(system.epoch), cars.least_gap
        shift = share * self._epoch
        self._throttle = float(system.inputs["u"][1])
        # Half a step from a sample, the shifted points are where the cars are, but for their accelerations.
        bend = (
            float(system.applied["u"][1] - system.applied["u"][0] - system.disturbances["w"][0]) / 2
            + self._pull
        )
        misread = float(sum(system.sensors.error.get(name, 0) for name in ("v_l", "v_f")))
        road = {"shift": shift, "allowance": bend * shift**2 + misread * abs(shift)}
        self.settings = replace(settings, task_arguments={**settings.task_arguments, **road}, foreign=True)
        self._simulation = simulation = Simulation(self.settings)
        self.units = Units(simulation)
        self.observation_space, self.action_space = simulation.observation_space, simulation.action_space
        self._unused = *map(np.empty, (3, 1, 1, simulation.details)), np.empty(OUTCOMES.size, np.uint8)
        # For each reading that may still be a float32, whether it has had more bits once, as a start may.
        self._finer = dict.fromkeys(range(3), False)
        self.reset()

    def _look_for_float32(self, *readings: float) -> None:
        """Whatever their type is now. A difference of two float64 can look so once, but has not all along."""
        for i in self._finer:
            bits = frexp(readings[i])[0] * 2**24
            if not bits % 2**6:  # a round number tells nothing
                continue
            if bits.is_integer():
                self._finer = {}
                return self._allow_for_float32()
            self._finer = {k: seen or k == i for k, seen in self._finer.items() if not (k == i and seen)}

    def _allow_for_float32(self) -> None:
        """From now on the shield keeps room for that rounding, and steps are compared with the model to it."""
        settings, shield = self.settings, self.settings.shield
        if shield is not None:
            top_speeds = sum(float(ends[1] or 0) for ends in settings.system.states.values())
            errors = Coarseness(FLOAT32, {"D": 2 * FLOAT32 * self._epoch * top_speeds})
            shield = coarse_shield(shield.certificate, errors)
        road = {**settings.task_arguments, "coarseness": FLOAT32}
        self.settings = replace(settings, shield=shield, task_arguments=road)
        self._simulation.take_constants_of(Simulation(self.settings))
        self._simulation.episodes["unadmitted"] = PATIENCE  # so the next step sees that the room is there

    def reset(self, *, seed: int | None = None) -> None:
        """Begin a new drive, from the state that is sensed next.

        Args:
            seed: Fixes the attacker's draws and the sensors' errors, in this drive and those that follow.
        """
        if seed is not None:
            self._simulation.seed(0, seed)
        offline = float(self.settings.system.offline["u"])
        self._on_their_way = deque([offline] * self.settings.system.actuator_delay)
        self._started, self._speed, self._gap = False, 0.0, FAR  # as they were last sensed
        self._lead_id: Hashable = None
        self._applied: float | None = None  # what the simulator applies next, once `act` has settled it

    def sense(
        self,
        speed: float,
        gap: float | None = None,
        lead_speed: float | None = None,
        lead_id: Hashable = None,
    ) -> np.ndarray:
        """Take in the simulator's present state, and give the observation that CRA/TrafficACC-v1 would.

        Args:
            speed: The car's own, in m/s.
            gap: From its front to the rear of the car ahead, in m. Leave out this and the rest on an empty road.
            lead_speed: That car's speed along the road, in m/s.
            lead_id: Anything that tells that car from the others. A new one is a lead change.
        """
        if self._started and self._applied is None:
            raise RuntimeError("call act() after each sense(), since each pair is one time step")
        own = _number(speed, "speed")
        if gap is None and lead_speed is None:
            ahead, distance, lead_id = 0.0, FAR, None
        else:
            ahead, distance = _number(lead_speed, "lead_speed"), _number(gap, "gap")
        if isinstance(lead_id, np.ndarray):
            raise ValueError("lead_id: expected a name, a number or the car itself, got an array")
        if self._finer:
            self._look_for_float32(own, ahead, distance)
        simulation, observation = self._simulation, np.empty(self._simulation.width, np.float32)
        if not self._started:
            simulation.reset(ONLY, np.array([[max(ahead, 0.0), max(own, 0.0), distance]]))
            set_off(*simulation.records, ahead, own, distance)
        else:
            # The road's edge was respected all along, so a lead that is gone changes nothing.
            same = distance != FAR and self._gap != FAR and lead_id == self._lead_id
            # A simulator that keeps the car from reversing stops it at the end of the step.
            applied = max(self._applied or 0.0, -max(self._speed, 0.0) / self._epoch - self._pull)
            arrive(*simulation.records, ahead, own, distance, applied, same, distance != FAR and not same)
        if callable(self.settings.sensor_errors):
            simulation.players.ask_errors()
        step.observe(simulation.records, ONLY, (observation, *self._unused))
        self._speed, self._gap, self._lead_id = own, distance, lead_id
        self._started, self._applied = True, None
        return observation

    def act(self, command: ArrayLike) -> tuple[float, dict[str, Any]]:
        """The acceleration for the time step that begins, in m/s^2, and `info`. It brakes no further than to a stop.

        `info` has `status` and `intervened` for that step, and `covered`, `certified`, `margin` and `min_h` for the
        state that was just sensed.

        Args:
            command: The acceleration that the controller asks for. `units.input(action)` gives it for an action.
        """
        if not self._started or self._applied is not None:
            raise RuntimeError("call sense() before each act()")
        wanted, simulation = _number(command, "command"), self._simulation
        simulation.players.ask()
        chosen, status, intervened, covered, certified, margin = choose(*simulation.records, wanted)
        speed = self._speed
        for earlier in self._on_their_way:
            speed = max(speed + (earlier + self._pull) * self._epoch, min(speed, 0.0))
        # Just short of a stop, since a simulator's rounding could go past it.
        stopping = -speed / self._epoch * (1 - 1e-12) if speed > 0 or speed < -ROUNDING else 0.0
        acceleration = max(chosen, min(stopping - self._pull, self._throttle))
        self._on_their_way.append(acceleration)
        self._applied = self._on_their_way.popleft()
        return acceleration, {
            "status": STATUSES[status],
            "intervened": intervened,
            "covered": covered,
            "certified": certified,
            "margin": margin,
            "min_h": self._gap - self._least_gap,
        }


def _on_a_slope(cars: Highway, pull: Fraction) -> Highway:
    """The worst of any such road: the follower runs downhill, while the lead brakes uphill."""
    hardest, fastest = cars.system.disturbances["w"]
    sloped = cars.adjusted(lead_acceleration=(float(hardest - pull), float(fastest)))
    flows = sloped.system.dynamics
    sloped.system = replace(sloped.system, dynamics=flows | {"v_f": flows["v_f"] + pull})
    return sloped


def _number(value: Any, key: str) -> float:
    try:
        number = (
            float(value)
            if isinstance(value, (float, int))
            else np.asarray(value).astype(float, casting="same_kind").item()
        )
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not isfinite(number):
        hint = "; on an empty road, leave out both the gap and the lead's speed" * (
            key in ("gap", "lead_speed")
        )
        raise ValueError(f"{key}: expected one finite number, got {repr(value)[:40]}{hint}")
    return number
