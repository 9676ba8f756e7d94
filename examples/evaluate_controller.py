"""Compare your own controller with a tuned IDM under attack, with and without the shield."""

import numpy as np

import cra_gym
from cra_gym.evaluation import paired_difference


def tailgater(observation: np.ndarray) -> np.ndarray:
    """Hold a gap of 15 m."""
    gap, opening = 40 + 40 * observation[2], 5 * observation[3]
    return np.array([0.05 * (gap - 15) + 0.2 * opening])


report = cra_gym.evaluate(
    {"tailgater": tailgater, "idm": "tuned_idm"}, "CRA/HighwayACC-v1", attacker="worst_case", episodes=30
)
print(report)

mean, low, high = paired_difference(report["tailgater", "project"], report["idm", "project"])
print(f"\nShielded, the tailgater's return less IDM's is {mean:+.1f} (95%: {low:+.1f} to {high:+.1f}).")

report.save("evaluation.csv")  # or .json, or .html with plots
