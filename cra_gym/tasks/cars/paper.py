"""CRA/PaperACC-v0."""

from typing import TYPE_CHECKING, Unpack

from cra_gym.engine.settings import Settings, settle
from cra_gym.plants import Plant
from cra_gym.typing import SharedKeywords

if TYPE_CHECKING:
    from cra_gym.drawing.picture import Picture


def paper(**shared: Unpack[SharedKeywords]) -> Settings:
    """The case study of Maruf et al., unchanged.

    - Action: the input u in [-1, 1].
    - Observation: (v_l, v_f, D)/4, then the up-time from 0 to 1.
    - Reward: 1 - u**2 / 2 for each epoch, and -10 for a violation. The paper has none.
    - Start: (0, 0, 3).
    - End: terminated on a violation; truncated, with `info["truncation_reason"]`, when the state leaves X.
    """
    return settle(PaperPlant(), None, **shared)


class PaperPlant(Plant):
    """The plant of the paper's case study. Its domain is the ball X, which the states' ranges only enclose."""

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

    def _as_argument(self) -> object:
        return "paper" if type(self) is PaperPlant else super()._as_argument()

    def picture(self) -> "Picture":
        from cra_gym.tasks.cars.picture import Road  # Pillow is slow to import

        return Road(self.system)
