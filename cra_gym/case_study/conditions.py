"""Theorem 1 on the paper's plant: the best rate bounds, and the last phases that they call for."""

from dataclasses import replace
from fractions import Fraction

from cra_gym.architectures import ARCHITECTURES
from cra_gym.case_study.printed import Design
from cra_gym.tasks.cars.paper import PaperPlant
from shields import NotCertifiable, System
from shields.level_set import LevelSetCertificate, design_level_set
from shields.level_set.search import certify, make_designer

LONGEST_LAST_PHASE = 200


def domains() -> dict[str, System]:
    """The plant on X as printed, and with the extra assumption that the follower never reverses."""
    system = PaperPlant().system
    forward = replace(system, states={**system.states, "v_f": (Fraction(0), system.states["v_f"][1])})
    return {"on X": system, "if v_f >= 0": forward}


def rate_bounds(system: System) -> dict[str, Fraction]:
    """The best proved bounds on h'', by mode, from the certificate for the plant's default timing."""
    cycle = ARCHITECTURES["bft++"].with_timing(PaperPlant.default_timings["bft++"]).cycle()
    assert cycle is not None
    return design_level_set(system, cycle).level_sets[0].s


def repaired(design: Design, system: System) -> LevelSetCertificate | None:
    """The printed c and earlier phases, with the shortest last phase that can be certified."""
    cycle = design.architecture.cycle()
    assert cycle is not None
    open_timing = dict.fromkeys(list(design.timing)[-1:], (1, LONGEST_LAST_PHASE))
    try:
        return certify(make_designer(system, design.c, None, None), cycle, open_timing, advise=False)
    except NotCertifiable:
        return None
