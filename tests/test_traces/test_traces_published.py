"""Published traces give their known values. Skipped where the files are absent."""

from pathlib import Path

import pytest

from cra_gym.traces import load_trace

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "traces"

# What must be told, samples, segments, and the ranges of speed and acceleration.
PUBLISHED = {
    "fastsim_hwfet.csv": ({}, 766, 1, (0, 26.78, -1.48, 1.43)),
    "fastsim_wltc_3b.csv": ({}, 1801, 1, (0, 36.47, -1.50, 1.67)),
    "epa_us06col.txt": ({}, 601, 1, (0, 35.90, -3.08, 3.76)),
    "epa_hwycol_noheader.txt": ({"unit": "mph"}, 766, 1, (0, 26.78, -1.48, 1.43)),
    "psi_wltc_artemis.csv": ({"speed": "CADC Motorway", "unit": "km/h"}, 1068, 1, (0, 41.78, -3.36, 1.92)),
    "openacc_dynamic_part23.csv": ({"speed": "Speed1", "unit": "m/s"}, 729, 1, (4.18, 8.26, -3.33, 2.03)),
    "ngsim_pairs.csv": ({}, 8166, 16, (0, 17.22, -9.33, 8.05)),
    "i24_circles.csv": ({"unit": "km/h"}, 5246, 1, (0.81, 33.39, -2.00, 2.00)),
}


@pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/traces is absent")
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_values(name):
    told, samples, segments, ranges = PUBLISHED[name]
    trace = load_trace(FOLDER / name, **told)
    assert (len(trace), len(trace.segments)) == (samples, segments)
    found = (trace.speed.min(), trace.speed.max(), trace.acceleration.min(), trace.acceleration.max())
    assert found == pytest.approx(ranges, abs=0.005)
    for argument in told:
        for kept in ({}, {key: value for key, value in told.items() if key != argument}):
            with pytest.raises(ValueError, match=f"pass {argument}="):
                load_trace(FOLDER / name, **kept)
