"""An architecture that is not in the paper: roll back, reboot, then let a safety controller settle the car."""

import gymnasium as gym

import shields
from cra_gym import Architecture, Phase, Status

rollback = Architecture(
    "rollback",
    corrupted=6,
    crash="watchdog fired",
    phases=(
        Phase(Status.RESTORATION, 2, ends_with="rolled back"),
        Phase(Status.RESTART, 3, ends_with="rebooted"),
        Phase(Status.SC, 5, ends_with="attested"),
    ),
    normal=15,
)
env = gym.make("CRA/HighwayACC-v1", architecture=rollback, attacker="worst_case")
verdict = shields.check(env.unwrapped.certificate)
shields.save_certificate(verdict.certificate, "rollback.json")
gap = 100 - env.unwrapped.shield.margin([30, 30, 100])
print(f"{len(verdict.claims)} claims checked; at 30 m/s the shield demands {gap:.1f} m")
