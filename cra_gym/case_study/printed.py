"""What the paper prints. Its designs are our inputs; its results are only shown beside ours."""

from typing import NamedTuple

from cra_gym.architectures import ARCHITECTURES, Architecture


class Design(NamedTuple):
    title: str
    name: str  # of the architecture
    c: tuple[float, float]
    timing: dict[str, int]  # in the order of the cycle
    designed: tuple[str, ...]  # the parameters that Table 2 leaves open
    redundancy: str
    availability: tuple[float, float]  # in percent: under attack, and nominal
    freedom: int
    impact: float

    @property
    def architecture(self) -> Architecture:
        return ARCHITECTURES[self.name].with_timing({"normal": 0, **self.timing})


SIMPLEX_SWITCH = 5  # the epoch at which the safety controller takes over

DESIGNS = (
    Design("Simplex/S3A", "simplex", (0.9, 0.2), {}, ("policy",), "a controller", (100, 0), 1, 0.13),
    Design(
        "BFT++",
        "bft++",
        (0.8, 0.1),
        {"corrupted": 2, "restoration": 2, "normal": 4},
        ("normal", "policy"),
        "controllers",
        (75, 50),
        2,
        0.1088,
    ),
    Design(
        "YOLO",
        "yolo",
        (0.2, 0.1),
        {"corrupted": 5, "restart": 5},
        ("corrupted", "restart"),
        "none",
        (50, 0),
        2,
        0.115,
    ),
    Design(
        "Dual redundant",
        "dual_redundant",
        (0.2, 0.1),
        {"corrupted": 5, "switching": 5},
        ("corrupted", "switching"),
        "a controller",
        (50, 0),
        2,
        0.115,
    ),
    Design(
        "Proactive restart",
        "proactive_restart",
        (0.83, 0.1),
        {"corrupted": 3, "restart": 1, "sc": 1},
        ("corrupted", "sc", "policy"),
        "a program",
        (80, 20),
        3,
        0.1324,
    ),
    Design(
        "Reactive restart",
        "reactive_restart",
        (0.82, 0.1),
        {"corrupted": 3, "restart": 1, "normal": 2},
        ("corrupted", "restart", "normal", "policy"),
        "none",
        (83.33, 33.33),
        4,
        0.09,
    ),
)
