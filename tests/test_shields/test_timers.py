"""No mode gives up the guarantee when the timers are missing or too high."""

import gymnasium as gym
import pytest
from road import MODES, TRAFFIC
from wrong_timers import least_gap

HIGHWAY, STOP_AND_GO = "CRA/HighwayACC-v1", "CRA/StopAndGoACC-v1"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("env_id", "architecture", "uptimes", "counts"),
    [
        (HIGHWAY, "reactive_restart", "one too high", "exact"),
        (HIGHWAY, "proactive_restart", "now and then", "exact"),
        (TRAFFIC, "bft++", "far too high", "too high"),
        (STOP_AND_GO, "yolo", "missing", "too high"),
    ],
)
def test_the_gap_is_kept(mode, env_id, architecture, uptimes, counts):
    certificate = gym.make(env_id, architecture=architecture).unwrapped.certificate
    assert 2 <= least_gap(certificate, mode, uptimes, counts, cars=12, epochs=200) < 12


def test_the_assumptions_say_what_the_timers_must_mean():
    def stated(env_id, architecture):
        return "; ".join(gym.make(env_id, architecture=architecture).unwrapped.shield.assumptions)

    assert "uptime is at least" in stated(HIGHWAY, "bft++") and "intrusions_left" not in stated(
        HIGHWAY, "bft++"
    )
    assert "uptime is exact" in stated(HIGHWAY, "yolo") and "during sc" in stated(
        HIGHWAY, "proactive_restart"
    )
    assert "intrusions_left is at least" in stated(STOP_AND_GO, "bft++")
