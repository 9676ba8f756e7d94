"""What the paper prints. Its designs are our inputs; its results are only shown beside ours."""

from typing import NamedTuple

from cra_gym.architectures import ARCHITECTURES, Architecture


class Design(NamedTuple):
    title: str
    name: str  # of the architecture
    c: tuple[float, float]
    timing: dict[str, int]  # in the order of the cycle

    @property
    def architecture(self) -> Architecture:
        return ARCHITECTURES[self.name].with_timing({"normal": 0, **self.timing})


class Row(NamedTuple):
    designed: tuple[str, ...]  # the parameters that Table 2 leaves open
    redundancy: str
    availability: tuple[float, float]  # in percent: under attack, and nominal
    freedom: int
    impact: float


SIMPLEX_SWITCH = 5  # the epoch at which the safety controller takes over

DESIGNS = (
    Design("Simplex/S3A", "simplex", (0.9, 0.2), {}),
    Design("BFT++", "bft++", (0.8, 0.1), {"corrupted": 2, "restoration": 2, "normal": 4}),
    Design("YOLO", "yolo", (0.2, 0.1), {"corrupted": 5, "restart": 5}),
    Design("Dual redundant", "dual_redundant", (0.2, 0.1), {"corrupted": 5, "switching": 5}),
    Design("Proactive restart", "proactive_restart", (0.83, 0.1), {"corrupted": 3, "restart": 1, "sc": 1}),
    Design("Reactive restart", "reactive_restart", (0.82, 0.1), {"corrupted": 3, "restart": 1, "normal": 2}),
)
TABLE_3 = {
    "simplex": Row(("policy",), "a controller", (100, 0), 1, 0.13),
    "bft++": Row(("normal", "policy"), "controllers", (75, 50), 2, 0.1088),
    "yolo": Row(("corrupted", "restart"), "none", (50, 0), 2, 0.115),
    "dual_redundant": Row(("corrupted", "switching"), "a controller", (50, 0), 2, 0.115),
    "proactive_restart": Row(("corrupted", "sc", "policy"), "a program", (80, 20), 3, 0.1324),
    "reactive_restart": Row(("corrupted", "restart", "normal", "policy"), "none", (83.33, 33.33), 4, 0.09),
}
