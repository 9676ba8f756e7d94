"""A generator of awkward plants and cycles, and an adversary that searches them for a violation.

It uses the public interface alone, so it can be turned on any release.
"""

import random
import re
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import gymnasium as gym
import numpy as np
from reference import solve_epoch
from rollouts import boundary_starts, run, step_on

from cra_gym import Architecture, Attacker, Phase, Plant, Status
from cra_gym.engine.kernel.records import Ending
from shields import NotCertifiable, SolverFailure
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import size
from shields.numeric import allowed

ANY_PLANT = "CRA/Plant-v0"
FREE = (None, None)


class Chance(random.Random):
    def near(self, value, spread=0.3):
        """A short decimal, which is seldom a float."""
        return Fraction(f"{value * self.uniform(1 - spread, 1 + spread):.3g}")

    def scale(self, least=-6, most=9):
        return self.near(10.0 ** self.choice([0, self.randint(least, most)]))

    def offset(self, scale):
        return self.choice([0, 0, 1, -1]) * scale * self.near(10.0 ** self.randint(0, 6))


# Each family is written in units of about 1, with epochs of about 0.1. `in_odd_units` then rescales it.


def zero_flow_on_a_wall(chance):
    """A population that can dwindle to nothing and come back, and a store that it feeds."""
    pace = chance.near(25)
    growth = chance.choice(["w*c", "w*c*(1 - c/2)"])
    return {
        "states": {"c": (0, 1), "y": (-1, 30)},
        "inputs": {"u": (-1, chance.near(2))},
        "disturbances": {"w": (-pace, pace)},
        "dynamics": {"c": growth, "y": "u + c"},
        "saturations": {"c": "high", "y": "high"},
        "safe": ["y", *chance.choice([[], [], ["c"]])],
    }


def meters(chance):
    """Two counters with no limit, of which only the difference matters."""
    return {
        "states": {"made": FREE, "used": FREE},
        "inputs": {"u": (0, chance.near(5))},
        "disturbances": {"w": (0, chance.near(0.7))},
        "dynamics": {"made": f"{chance.near(0.9, 0.1)}*u", "used": "w"},
        "safe": ["made - used"],
        "start": {"made": (20, 40), "used": 0},
        "one unit": True,
    }


def follower(chance):
    """A chain with a credit and a stop, and at times a lag."""
    floor = chance.choice([0, 1, 1, 1]) * chance.near(1)
    plant = {
        "states": {"lead": (floor, 6), "v": (0, 7), "gap": FREE},
        "inputs": {"u": (-chance.near(4), chance.near(1))},
        "disturbances": {"w": (-chance.near(2), 1)},
        "dynamics": {"lead": "w", "v": f"u - {chance.choice([0, chance.near(0.05)])}*v", "gap": "lead - v"},
        "saturations": {"lead": "both", "v": "both"},
        "safe": ["gap"],
        "start": {"gap": (0, 80)},
    }
    if chance.random() < 0.3:
        plant["states"]["a"] = plant["inputs"]["u"]
        plant["dynamics"] |= {"v": "a", "a": f"{chance.near(3)}*(u - a)"}
    return plant


def convoy(chance):
    """A chain between two positions that both run away."""
    speed = chance.near(10 ** chance.randint(0, 3))
    return {
        "states": {"ahead": FREE, "own": FREE, "v": (-chance.near(1), 3)},
        "inputs": {"u": (-chance.near(4), 1)},
        "dynamics": {"ahead": f"{speed}", "own": f"{speed} + v", "v": "u"},
        "saturations": {"v": "both"},
        "safe": ["ahead - own"],
        "start": {"ahead": (0, 40), "own": 0},
        "one unit": True,
    }


def band(chance):
    """Two barriers that pull apart, on a plant that is stable or not."""
    drift = chance.choice([-1, -0.1, 0.05]) * chance.near(0.3)
    return {
        "states": {"x": (-9, 9)},
        "inputs": {"u": (-chance.near(3), chance.near(3))},
        "disturbances": {"w": (-0.2, 0.2)},
        "dynamics": {"x": f"{float(drift):.3g}*x + (1 + {chance.choice([0, chance.near(0.02)])}*x)*u + w"},
        "safe": [f"x + {chance.near(6)}", f"{chance.near(6)} - x"],
    }


def leak(chance):
    """A strong decay towards a level past the limit, with a saturation at the other end."""
    return {
        "states": {"x": (-1, 6)},
        "inputs": {"u": (-chance.near(0.5), chance.near(30))},
        "disturbances": {"w": (-0.1, 0.1)},
        "dynamics": {"x": f"u + w - {chance.near(2, 0.9)}*x - {chance.choice([0, chance.near(0.1)])}*x**2"},
        "saturations": {"x": "high"},
        "safe": [f"x - {chance.near(0.1)}"],
    }


def two_stores(chance):
    """Two inputs, three barriers, and a limit that is only watched."""
    return {
        "states": {"x": FREE, "y": FREE, "z": (-1, 1)},
        "inputs": {"p": (-1, chance.near(3)), "q": (-1, chance.near(3))},
        "disturbances": {"w": (-0.2, 0.2), "e": (-0.11, 0.11)},
        "dynamics": {"x": f"p - {chance.near(0.2)}*q + w", "y": "q + 0.2*z", "z": "e - 0.1*z"},
        "safe": ["x", "y", "x + y - 1"],
        "start": {"x": (0, 20), "y": (0, 20)},
        "one unit": True,
    }


def oscillator(chance):
    """A two-sided limit of relative degree 2, which needs a searched barrier."""
    return {
        "states": {"x": (-1, 1), "v": (-1, 1)},
        "inputs": {"u": (-0.4, 0.4)},
        "disturbances": {"w": (-0.005, 0.005)},
        "dynamics": {
            "x": "0.5*v",
            "v": f"0.5*u + w + {chance.choice([-1, 0.2]) * chance.near(0.1)}*x - 0.1*v",
        },
        "safe": [f"{chance.near(0.6)} - x**2"],
    }


def swing(chance):
    """Functions of every kind, one inside another, and a gain that depends on the state."""
    pull = chance.choice(
        ["sin(2*x)", "tanh(3*x)", "x*exp(x)/2", "sin(x + cos(v)/3) - 0.3", "x/(2 + cos(3*x))"]
    )
    gain = chance.choice(["1", "cos(x/2)", "1/(1 + x**2/4)"])
    return {
        "states": {"x": (-1, 1), "v": (-1, 1)},
        "inputs": {"u": (-chance.near(0.8), chance.near(0.8))},
        "disturbances": {"w": (-0.02, 0.02)},
        "dynamics": {
            "x": "v",
            "v": f"({chance.choice([-1, 0.5]) * chance.near(0.3)})*({pull}) + {gain}*u + w",
        },
        "safe": [f"{chance.near(0.6)} - x**2"],
    }


def tyre(chance):
    """A pole, a steep step or a logarithm's zero in the domain, and at times a state that nothing depends on."""
    pull = chance.choice(
        ["tan(2*x)/3", "atan(20*x)/2", "log(x + 0.9)", "sin(1.5*atan(4*v)) + log(1 + tan(x)^2)"]
    )
    odometer = chance.choice([{}, {"s": FREE}, {"s": (0, 1)}])
    return {
        "states": {**odometer, "x": (-1, 1), "v": (-1, 1)},
        "inputs": {"u": (-chance.near(0.8), chance.near(0.8))},
        "dynamics": {
            **dict.fromkeys(odometer, "1 + v*x/2"),
            "x": "v",
            "v": f"({chance.choice([-1, 0.5]) * chance.near(0.3)})*({pull}) + u",
        },
        "safe": [f"{chance.near(0.6)} - x**2"],
    }


def drain(chance):
    """A root and a divisor that reach 0 in the domain, and at times a second input."""
    second = chance.random() < 0.4
    return {
        "states": {"h": (-0.1, 4), "c": (0, 2)},
        "inputs": {"p": (-0.1, chance.near(1.2)), **({"q": (-0.3, 0.3)} if second else {})},
        "dynamics": {
            "h": f"p - {chance.near(0.4)}*sqrt(h)",
            "c": f"{chance.near(0.3)}*(1 - c)/{chance.choice(['h', '(1 + h)'])} + {'q' if second else '0.05*p'}",
        },
        "safe": [f"h - {chance.choice([0, chance.near(0.5)])}", "3.5 - h"],
    }


def stepper(chance):
    """In discrete time, with long steps, a slanted limit, and at times a saturation."""
    bend = chance.choice(["0", "0.02*sin(3*x)", "0.02*x*v"])
    return {
        "discrete": True,
        "states": {"x": (-1, 1), "v": (-1, 1)},
        "inputs": {"u": (-chance.near(1), chance.near(1))},
        "disturbances": {"w": (-0.002, 0.003)},
        "dynamics": {
            "x": f"x + {chance.near(0.1)}*v",
            "v": f"{chance.choice([1, 0.9, -0.7])}*v + 0.06*u + {bend} + w",
        },
        "saturations": chance.choice([{}, {"v": "both"}]),
        "safe": [f"{chance.near(0.7)} - x - v/3", f"x + {chance.near(0.7)}"],
    }


def spinner(chance):
    """It turns so far in an epoch that it can cross a limit, or a disc, between two samples."""
    turn, (a, b) = chance.near(chance.choice([3, 8, 20])), (chance.near(0.7), chance.near(0.5))
    return {
        "states": {"x": (-1, 1), "y": (-1, 1)},
        "inputs": {"u": (-0.5, chance.near(0.5))},
        "disturbances": {"w": (-0.03, 0.03)},
        "dynamics": {"x": f"{turn}*y - {chance.near(0.3)}*x + w", "y": f"u - {turn}*x"},
        "safe": chance.choice(
            [[f"{a} - x"], [f"(x - {a})**2 + (y - {b})**2 - 0.04"], [f"{a} - x**2 - y**2"]]
        ),
    }


def dose(chance):
    """Stores that only decay to their limits, in continuous or discrete time. Only the upper one can be passed."""
    pace, discrete = chance.near(chance.choice([3, 30, 200])), chance.random() < 0.3
    flows = {"a": "u", "b": "(a + 3*b)/4"} if discrete else {"a": f"{pace}*(u - a)", "b": "9*(a - b)"}
    return {
        **({"discrete": True} if discrete else {}),
        "states": {"a": (-1, 2), "b": (-1, 2)},
        "inputs": {"u": (0, 1)},
        "dynamics": flows,
        "safe": [chance.choice(["a", "b"]), "0.9 - b"],
        "start": {"a": (0, 0.5), "b": (0, 0.5)},
    }


def boomerang(chance):
    """From the zero of a root, out and back within an epoch."""
    return {
        "states": {"x": (-2, 2), "v": (-20, 20), "y": (-1, 1)},
        "inputs": {"u": (-180, -170)},
        "dynamics": {
            "x": "v",
            "v": "u",
            "y": chance.choice(["100*x*sqrt(x^2)", "500*sqrt(x^6)", "9*x*sqrt(x)"]),
        },
        "safe": [f"{chance.near(0.15)} - y"],
        "start": {"x": 0, "v": 9, "y": (-0.2, 0)},
    }


def comb(chance):
    """Narrow forbidden bands, close together, that are crossed within an epoch."""
    first, width = chance.near(0.03), chance.near(0.01)
    return {
        "states": {"x": (-9, 9)},
        "inputs": {"u": (-50, 50)},
        "dynamics": {"x": "u"},
        "safe": [f"(x^2 - {first**2})*(x^2 - {(first + width) ** 2})"],
        "start": {"x": (-4, -1)},
    }


FAMILIES = [zero_flow_on_a_wall, meters, follower, convoy, band, leak, two_stores] * 3 + [oscillator]
FOR_POLYTOPES = [swing, drain, stepper, spinner, tyre]
UNSHIELDED = [dose, boomerang, comb, dose, band, leak, follower, swing, stepper, spinner, tyre]


def in_odd_units(plant, chance):
    """Each variable becomes offset + scale * itself, with either sign, and time gets a scale too."""
    shared = (
        chance.near(10.0 ** chance.choice([-4, -2, 0, 3, 6, 8, 9, 10, 11]))
        if plant.pop("one unit", False)
        else None
    )
    shift = chance.offset(shared) if shared else 0
    units = {}
    for kind in ("states", "inputs", "disturbances"):
        for name, ends in plant.get(kind, {}).items():
            scale = chance.scale(-2 if ends == FREE else -6, 7) * chance.choice([1, 1, -1])
            units[name] = (shift, shared) if shared and ends == FREE else (chance.offset(scale), scale)
    tick = chance.scale(-3, 4)

    def moved(name, ends):
        ends = ends if isinstance(ends, tuple) else (ends, ends)
        return (
            FREE if ends == FREE else sorted(units[name][0] + units[name][1] * Fraction(str(e)) for e in ends)
        )

    def rewritten(text):
        return re.sub(r"\b[a-z]+\b(?!\()", lambda m: "(({} - ({}))/({}))".format(m[0], *units[m[0]]), text)

    def side(x, text):
        offset, scale = units[x] if "discrete" in plant else (0, units[x][1] / tick)
        return f"({rewritten(text)})*({scale}) + ({offset})"

    other_side = {"low": "high", "high": "low", "both": "both"}
    return Plant(
        epoch=tick / 10,
        **{
            key: {name: moved(name, ends) for name, ends in plant.get(key, {}).items()}
            for key in ("states", "inputs", "disturbances", "start")
        },
        dynamics={x: side(x, text) for x, text in plant["dynamics"].items()},
        **({"discrete": True} if "discrete" in plant else {}),
        safe=[f"({rewritten(h)})*({shared or chance.scale()})" for h in plant["safe"]],
        saturations={
            x: side if units[x][1] > 0 else other_side[side]
            for x, side in plant.get("saturations", {}).items()
        },
        offline={u: units[u][0] for u in plant["inputs"]},
    )


def odd_cycle(chance):
    """Phases in any order, empty ones too, with a crash, a timer or both; at times a budget, or Simplex."""
    if chance.random() < 0.1:
        return {"architecture": "simplex"}
    statuses = [Status.RESTART, Status.RESTORATION, Status.SC, Status.SWITCHING]
    phases = [
        Phase(chance.choice(statuses), chance.choice([0, 1, 2, 3, 7]), name=f"phase {i}")
        for i in range(chance.randint(0, 4))
    ]
    crash, timer = chance.choice([("crash", None), ("crash", None), ("crash", "timer"), (None, "timer")])
    architecture = Architecture(
        "odd", chance.randint(1, 6), phases, chance.choice([17, 40, 90]), crash, timer
    )
    return {
        "architecture": architecture,
        "budget": chance.choice([None, None, None, 1, 3]),
        "offline": chance.choice([None, None, "hold"]),
        "restoration": chance.choice(["attacker", "replay"]),
    }


def scales_of(system):
    """Each state's range, or else how far it can move in an epoch."""
    return [
        system.epoch * size(system.dynamics[x], system.box) if None in ends else ends[1] - ends[0]
        for x, ends in system.states.items()
    ]


def odd_sensors(system, chance):
    shares = [chance.choice([0, 1e-9, 1e-3, 1e-2]) for _ in system.states]
    errors = {
        x: float(f"{float(scale) * share:.3g}")
        for x, scale, share in zip(system.states, scales_of(system), shares, strict=True)
    }
    return {"error": errors, "delay": chance.choice([0, 1, 1, 2, 5])}


def generate(seed, families=FAMILIES):
    """The family's name, and the keywords of CRA/Plant-v0. A plant may turn out to have no certificate."""
    chance, family = Chance(seed), families[seed % len(families)]
    shield = chance.choice(["project", "project", "replace", "rescale"])
    keywords = {"plant": in_odd_units(family(chance), chance), "shield": shield, **odd_cycle(chance)}
    if hasattr(Plant, "named_sensors") and chance.random() < 0.4:  # the first release has none
        keywords["sensors"] = odd_sensors(keywords["plant"].system, chance)
    return family.__name__, keywords


def certified_starts(keywords, count):
    """Half as the environment draws them, and half moved to the edge of the certified set. None if it has none."""
    try:  # with no shield, no time goes into advice on other timings
        envs = gym.make_vec(ANY_PLANT, num_envs=count, **{**keywords, "shield": None})
    except (NotCertifiable, SolverFailure):
        return None
    shield, (_, info) = envs.unwrapped.settings.shield, envs.reset(seed=0)
    normal = shield and shield.certificate.cycle.normal
    if shield is None or not (inside := shield.margins(info["state"], normal) >= 0).any():
        return None
    starts = np.resize(info["state"][inside], info["state"].shape)
    widths = np.ptp(starts, axis=0) + 1e-9 * np.abs(starts).max(0)
    far = starts + 10 * widths * np.random.default_rng(0).normal(size=starts.shape)
    moved = (shield.margins(far, normal) < 0) & (np.arange(count) % 2 == 0)
    starts[moved] = boundary_starts(shield, starts[moved], far[moved], normal)
    return starts


def closest_call(result):
    """(least h, epoch, episode) over the certified epochs."""
    h = np.where(result["certified"], result["min_h"], np.inf)
    return h.min(), *np.unravel_index(h.argmin(), h.shape)


def stock_attacks(keywords, starts, epochs):
    for attacker, disturbance in (
        ("worst_case", "worst_case"),
        (Attacker(rate=0.2, length="random"), "random"),
    ):
        common = {"attacker": attacker, "disturbance": disturbance, "max_episode_steps": -1}
        common |= (
            {"sensor_errors": "spoof" if attacker == "worst_case" else "noise"}
            if "sensors" in keywords
            else {}
        )
        yield run(ANY_PLANT, len(starts), epochs, starts=starts, **common, **keywords)


class Scripted:
    """The agent's part of a plan."""

    batched = True

    def __call__(self, observations):
        return self.actions[: len(observations)]


def searched_attacks(keywords, starts, epochs, rounds, pieces=12):
    """Evolve plans for the agent, the attacker and the disturbance together, towards the least certified h."""
    system, agent, generator = keywords["plant"].system, Scripted(), np.random.default_rng(0)
    inputs, count = len(system.inputs), len(starts)
    envs = gym.make_vec(
        "CRA/RedTeam-v0",
        num_envs=count,
        autoreset_mode="Disabled",
        target=ANY_PLANT,
        controller=agent,
        drives_lead=bool(system.disturbances),
        **({"spoofs": True} if any(keywords.get("sensors", {}).get("error", {}).values()) else {}),
        **keywords,
    )

    def genes():
        return generator.normal(0, 3, (count, pieces, inputs + envs.single_action_space.shape[0])).clip(-1, 1)

    plans, episodes = genes(), envs.unwrapped.simulation.rows.episodes
    for _ in range(rounds):
        envs.reset(seed=0, options={"state": starts})
        infos = []
        for epoch in range(epochs):
            agent.actions, attack = np.split(plans[:, epoch * pieces // epochs], [inputs], axis=1)
            info = step_on(envs, attack)[4]
            infos.append(info | {"unfinished": episodes["ending"] == Ending.DIVERGED})
        keys = ("state", "input", "disturbance", "min_h", "certified", "unfinished")
        result = {key: np.array([info[key] for info in infos]) for key in keys}
        yield {**result, "start": starts, "system": envs.unwrapped.settings.system}
        lows = np.sort(np.where(result["certified"], result["min_h"], np.inf), axis=0)
        parents = np.resize(np.argsort(lows[: epochs // 10].mean(0))[: count // 4], count)
        plans = np.where(generator.random(plans.shape) < 0.2, genes(), plans[parents])
        starts = starts[parents]


def hunt(keywords, *, count=32, long=2500, short=360, rounds=3):
    """The runs of all the attacks on a plant; none if it has no certificate, or no certified start."""
    starts = certified_starts(keywords, count)
    if starts is None:
        return []
    return [*stock_attacks(keywords, starts, long), *searched_attacks(keywords, starts, short, rounds)]


def judged_by_solver(result, before=6):
    """The least h that SciPy's solver finds up to a run's closest call, each epoch from its recorded state."""
    _, last, index = closest_call(result)
    return min(_solved(result, epoch, index) for epoch in range(max(0, last - before), last + 1))


def unshielded_verdicts(plant, count=16, epochs=150):
    """How often the simulator and SciPy's solver agree on a violation, with no shield and reckless agents.

    In each episode the solver judges the first epoch, the closest call without a violation, and the violation.
    """
    bare = {"architecture": "none", "attacker": None, "shield": None, "max_episode_steps": -1}
    result, tally = run(ANY_PLANT, count, epochs, plant=plant, **bare), Counter()
    for index in range(count):
        h, states = result["min_h"][:, index], result["state"][:, index]
        inside = allowed(replace(plant.system, safe=(Polynomial.of(1),)), states) | (h < 0)
        end = min(np.append(h < 0, True).argmax() + 1, np.append(~inside, True).argmax())
        unfinished = result["unfinished"][:, index]
        end = min(end, np.append(unfinished, True).argmax() + 1)
        for epoch in {0, h[: max(end - 1, 1)].argmin(), end - 1} if end else ():
            if unfinished[epoch] and h[epoch] >= 0:  # the simulator said so, and claimed nothing
                tally["unfinished"] += 1
                continue
            claimed, found = h[epoch] < 0, _solved(result, epoch, index, closely=True) < 0
            tally[("safe", "hidden", "invented", "violated")[2 * claimed + found]] += 1
    return tally


def _solved(result, epoch, index, closely=False):
    """The plant is moved to the state and rescaled exactly, so that the solver's tolerances mean the same anywhere."""
    system, states = result["system"], np.vstack([result["start"][index], result["state"][:, index]])
    scales = scales_of(system)
    drivers = [*result["input"][epoch, index], *result["disturbance"][epoch, index]]
    start = {
        x: _on_limit(value, ends)
        for (x, ends), value in zip(system.states.items(), states[epoch], strict=True)
    }
    units = dict(zip(system.states, scales, strict=True))
    ranges = system.inputs | system.disturbances
    values = {
        name: _on_limit(value, ends) for (name, ends), value in zip(ranges.items(), drivers, strict=True)
    }
    values |= {x: Polynomial.variable(x) * units[x] + start[x] for x in start}
    local = replace(
        system,
        epoch=Fraction(1),
        states={
            x: [None if e is None else (e - start[x]) / units[x] for e in system.states[x]] for x in start
        },
        inputs={},
        disturbances={},
        dynamics={
            x: flow.substitute(values) * (system.epoch / units[x]) for x, flow in system.dynamics.items()
        },
        safe=[h.substitute(values) for h in system.safe],
    )
    if calls := getattr(system, "calls", None):
        local = replace(
            local, calls={n: c._replace(argument=c.argument.substitute(values)) for n, c in calls.items()}
        )
    error = 1e-11 + closely * _input_grain(system, dict(zip(ranges, drivers, strict=True)))
    change, h = solve_epoch(local, np.zeros(len(start)), [], [], samples=4001 if closely else 41, error=error)
    miss = np.abs(states[epoch + 1] - states[epoch] - change * np.array(scales, float))
    allowed_miss = 1e-8 * np.array(scales, float) + 1e-14 * np.abs(states[epoch])
    assert result["unfinished"][epoch, index] or (miss <= allowed_miss).all(), miss
    return h


def _input_grain(system, inputs):
    """As a share of its scale, the most that the last bit of the inputs moves a state in an epoch."""
    return max(
        float(
            sum(abs(flow.derivative(u).constant) * np.spacing(abs(x)) for u, x in inputs.items())
            * system.epoch
            / scale
        )
        for flow, scale in zip(system.dynamics.values(), scales_of(system), strict=True)
    )


def _on_limit(value, ends):
    return next((end for end in ends if end is not None and float(end) == value), Fraction(value))
