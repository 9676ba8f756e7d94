"""The five penalties of an epoch of driving. They are v1's reward, and a measure of every car's episodes."""

from shields.jit.compiling import inlined

PENALTIES = ("progress", "tailgating", "energy", "acceleration", "jerk")
# A car is too far behind beyond the first in m plus the second in s, and too close within 2 m plus the third in s.
SPACING, PLATOON_SPACING = (5.0, 2.2, 0.8), (2.0, 0.6, 0.3)
Spacing = tuple[float, float, float]


@inlined
def _huber(x: float) -> float:
    size = abs(x)
    return size * size if size < 1 else 2 * size - 1


@inlined
def penalties(
    speed: float, gap: float, applied: float, before: float, set_speed: float, epoch: float, spacing: Spacing
) -> tuple[float, float, float, float, float]:
    """For the speed and the gap after an epoch, its input, and the input before that."""
    behind = min(max(0.0, gap - spacing[0] - spacing[1] * speed) * (1 / 20), max(0.0, set_speed - speed) / 4)
    return (
        _huber(behind) + _huber(max(0.0, speed - set_speed) / 4),
        _huber(max(0.0, 2 + spacing[2] * speed - gap) * (1 / 10)),
        max(0.0, applied) * speed * (1 / 60),
        _huber(applied / 2) / 2,
        _huber((applied - before) / (2.5 * epoch)) * (1 / 10),
    )
