"""`cra-gym design`: the timings that the level set and the shield's envelope can certify."""

import argparse
import os
import re
from contextlib import suppress
from fractions import Fraction
from typing import Any

from cra_gym import registry
from cra_gym.architectures import get_architecture
from cra_gym.commands import flags
from cra_gym.commands.output import Outcome, aligned
from cra_gym.commands.sensor_design import describe_sensors
from cra_gym.commands.verdicts import describe_level_set
from cra_gym.drawing.files import figure_format, save_figure
from cra_gym.engine.certificates import certify, direct_bounds
from cra_gym.envs.catalog import keyword_defaults, own_plant, plant_name, resolve
from cra_gym.envs.keywords import with_defaults
from shields import Cycle, NotCertifiable, System, check
from shields.exact.cycle import MAX_EPOCHS, RECOVERY
from shields.kinds import kind_of
from shields.level_set import SoftConstraint, check_level_set, save_level_set, search
from shields.synthesis import milder_timings
from shields.timing.limits import RECOVERY_REACH, LevelSetMethod, Method, questions
from shields.timing.search import envelope_test, timing_text
from shields.validation import whole

DEFAULT_LIMIT = 100
PLOT_POINTS = 6
LEVEL_SET_FLAGS = ("open", "corner", "policy", "soft_depth", "output")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plant", nargs="?", default="highway", help=flags.PLANT_HELP)
    flags.add_architecture_flags(parser)
    parser.add_argument(
        "--limit",
        type=int,
        help=f"the longest attack or restart to try (default: {DEFAULT_LIMIT}, fewer under a budget); "
        f"a recovery may be {RECOVERY_REACH} times as long",
    )
    plot = parser.add_mutually_exclusive_group()
    plot.add_argument("--plot", help="the plot's file (default: PLANT-ARCHITECTURE-timings.png)")
    plot.add_argument("--no-plot", action="store_true")
    own = parser.add_argument_group(
        "the level set", "With any of these, the exit code is the level set's verdict."
    )
    many: Any = {"nargs": "+", "action": "extend"}
    own.add_argument("--open", metavar="STATUS=LOW:HIGH", help="epochs to design, as in normal=1:50", **many)
    own.add_argument("--corner", metavar="C0,C1", help="c for each safety constraint, as in 0.8,0.1", **many)
    own.add_argument("--policy", metavar="INPUT=LAW", help="a policy to verify, as in u=-1", **many)
    own.add_argument("--soft-depth", metavar="D", help="let h fall to -D, at a cost")
    own.add_argument("--soft-budget", metavar="B", help="the most that an attack cycle may cost")
    own.add_argument(
        "--soft-cost", metavar="J0,J1", help="cost per second as J0 + J1 |h| + ... (default: 0,1)"
    )
    own.add_argument("-o", "--output", help="save the level set's certificate")


def _open_timing(entries: list[str] | None) -> dict[str, tuple[int, int]]:
    ranges = {}
    for entry in entries or ():
        if not (match := re.fullmatch(r"(.+)=(\d{1,9}):(\d{1,9})", entry)):
            raise ValueError(f"--open: expected STATUS=LOW:HIGH, as in normal=1:50; got {entry!r}")
        ranges[match[1]] = int(match[2]), int(match[3])
    return ranges


def _soft(options: argparse.Namespace) -> SoftConstraint | None:
    if options.soft_depth is None and options.soft_budget is None and options.soft_cost is None:
        return None
    if options.soft_depth is None or options.soft_budget is None:
        raise ValueError("a soft constraint needs both --soft-depth and --soft-budget")
    cost = tuple((options.soft_cost or "0,1").split(","))
    return SoftConstraint(options.soft_depth, options.soft_budget, cost)


def _level_set(options: argparse.Namespace, system: System, cycle: Cycle) -> tuple[Method, Cycle, Outcome]:
    """The method, the timing with its open parameters settled, and the verdict on that."""
    corner = options.corner and [text.split(",") for text in options.corner]
    policy = options.policy and {u.strip(): law for u, _, law in (e.partition("=") for e in options.policy)}
    method, open_timing = Method(), _open_timing(options.open)
    try:
        designer = search.make_designer(system, corner, policy, _soft(options))
        method = LevelSetMethod(designer.feasible)
        certificate = search.certify(designer, cycle, open_timing, advise=False)
    except NotCertifiable as reason:
        return method, cycle, Outcome({"certified": False, "reason": str(reason)}, str(reason), 1)
    data, text = describe_level_set(check_level_set(certificate))
    if options.output:
        save_level_set(certificate, options.output)
        data, text = {**data, "file": options.output}, f"{text}\nSaved {options.output}"
    return method, certificate.cycle, Outcome(data, text)


def _envelope_method(
    system: System, cycle: Cycle, direct: bool, decay: Fraction
) -> tuple[Method, str | None]:
    """The method, and why it does not certify `cycle` if it does not.

    A search takes seconds, so it is not repeated for each timing. Tried are the plant's own constraints as
    barriers, and the barrier or the policy found for this timing or, failing both, for a milder one.
    """
    tests, reason = [], None
    for rate in dict.fromkeys([Fraction(0), decay]):
        with suppress(NotCertifiable):
            tests.append(envelope_test(direct_bounds(system, rate)))
    try:
        certificate = check(certify(system, cycle, direct=direct, advise=False, decay=decay)).certificate
        tests += [] if direct else [kind_of(certificate).timing_test(certificate)]
    except NotCertifiable as refusal:
        reason = refusal.reason
        for timing in () if direct else milder_timings(cycle):
            if any(test(timing) for test in tests):
                break
            with suppress(NotCertifiable):
                found = certify(system, timing, direct=False, advise=False)
                tests.append(kind_of(found).timing_test(found))
                break
    return Method(lambda timing: any(test(timing) for test in tests)), reason


def _default_limit(cycle: Cycle) -> int:
    """Room for twice the timing as it is. Each intrusion of a budget adds to the work of every trial."""
    doubled = (
        2 * cycle.timing[status] // (RECOVERY_REACH if mode == RECOVERY else 1)
        for status, mode in questions(cycle)
    )
    return min(max(DEFAULT_LIMIT // (1 + (cycle.budget or 0)), *doubled), MAX_EPOCHS)


def _cell(epochs: int | None, at_limit: bool) -> str:
    return "none" if epochs is None else f"{epochs} or more" if at_limit else str(epochs)


def _save_plot(path: str, title: str, cycle: Cycle, methods: dict[str, Method], limit: int) -> None:
    from cra_gym.drawing.timings import timing_figure

    frontiers = {}
    for status, _ in questions(cycle)[:-1][:3]:
        last = min(max(2 * cycle.timing[status], PLOT_POINTS), max(limit, cycle.timing[status]), MAX_EPOCHS)
        step, first = -(-last // PLOT_POINTS), int(status == "corrupted")
        lengths = sorted({first, *range(step, last, step), cycle.timing[status], max(last, first + 1)})
        frontiers[status] = {
            name: (lengths, method.frontier(cycle, status, lengths, limit))
            for name, method in methods.items()
        }
    save_figure(timing_figure(title, cycle, frontiers), path)


def run(options: argparse.Namespace) -> Outcome:
    env_id, keywords = flags.environment(options)
    keywords = with_defaults(registry.entry(env_id), keywords)
    architecture = get_architecture(keywords.pop("architecture", keyword_defaults(env_id)["architecture"]))
    timing = keywords.pop("timing", None)
    # With no architecture, the plant and its offline input are resolved without a search for a shield.
    settings = resolve(env_id, {**keywords, "architecture": "none", "shield": None})
    plant, system = settings.plant, settings.system
    architecture = architecture.with_timing(plant.default_timings.get(architecture.name)).with_timing(timing)
    cycle = architecture.cycle(settings.budget, settings.hold_offline)
    if cycle is None:
        raise NotCertifiable(
            "Nothing ends an intrusion under this architecture, so no timing can be certified. "
            "Choose one that recovers, such as reactive_restart."
        )
    limit = _default_limit(cycle) if options.limit is None else whole(options.limit, "--limit", 1, MAX_EPOCHS)
    given, name = keywords.get("plant") or own_plant(env_id), plant_name(env_id, keywords)
    plot = None if options.no_plot else options.plot or f"{name}-{architecture.name}-timings.png"
    if plot:
        figure_format(plot)
    flags.refuse_overwriting_plant(options.output or "", options.plant)

    level_set_decides = any(getattr(options, flag) for flag in LEVEL_SET_FLAGS)
    if level_set_decides and system.effective_sensors:
        raise ValueError(
            "the level set assumes true readings; leave out its flags, or the sensors and the delay"
        )
    level_set, cycle, verdict = _level_set(options, system.ideal, cycle)
    envelope, refusal = _envelope_method(system, cycle, plant.direct, settings.decay)
    methods = {"level set": level_set, "envelope": envelope}
    data: dict[str, Any] = {
        "plant": os.fspath(given) if isinstance(given, str | os.PathLike) else name,
        "architecture": architecture.name,
        "timing": cycle.timing if cycle.corrupted else None,
        "limit": limit,
        "level_set": dict(verdict.data) | ({"assumes": "true readings"} if system.effective_sensors else {}),
        "envelope": {"certified": refusal is None, **({"reason": refusal} if refusal else {})},
        "plot": plot if cycle.corrupted else None,
    }
    passed = "no" if verdict.code else "yes" if verdict.data["certified"] else "cost bounded"
    title = (
        "level set"
        + " (soft)" * bool(options.soft_depth)
        + " (true readings)" * bool(system.effective_sensors)
    )
    subject = "this timing" if cycle.corrupted else "safety controller"
    rows = [["", title, "envelope"], [subject, passed, "no" if refusal else "yes"]]
    if cycle.corrupted:
        asked = questions(cycle)
        columns = [[method.extreme(cycle, q, limit) for q in asked] for method in methods.values()]
        for key, found in zip(("level_set", "envelope"), columns, strict=True):
            for question, epochs in zip(asked, found, strict=True):
                extreme = "shortest" if question.mode == RECOVERY else "longest"
                data[key].setdefault(extreme, {})[question.status] = epochs
        for question, *found in zip(asked, *columns, strict=True):
            cells = [_cell(n, n == limit and question.mode != RECOVERY) for n in found]
            rows.append([question.title, *cells])
        heading = f"{timing_text(cycle)}. Each limit is in epochs, with the rest of the timing as it is."
    else:
        heading = "a trusted decision module checks every command, so there is no timing to design or plot."
    lines = [f"{name}, {architecture.name}: {heading}", "", aligned(rows)]
    lines += [] if system.effective_sensors else ["", verdict.text]
    if refusal:
        lines.append(f"No envelope found: {refusal}.")
    if settings.sensed:
        data["sensors"], text, _ = describe_sensors(settings, cycle)
        lines += ["", text]
    if data["plot"]:
        _save_plot(data["plot"], f"{name}, {architecture.name}", cycle, methods, limit)
        lines.append(f"Saved {plot}")
    code = verdict.code if level_set_decides or refusal else 0
    return Outcome(data, "\n".join(lines), int(bool(refusal)) if system.effective_sensors else code)
