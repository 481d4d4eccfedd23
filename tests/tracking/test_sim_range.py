import numpy as np
import pytest
from scipy.stats import kurtosis

from findfix.messages.tracking import RangeReport
from tests.harness import Bench

# A boat at rest, 100 m from a contact at rest.
BLOCKS = {"uSimBoat": "", "uSimContact": "speed_mps = 0\ndepth_m = 0"}


@pytest.mark.parametrize(
    ("settings", "mean_m", "sigma_m", "excess_kurtosis"),
    [
        ("", 100, 4 / 3**0.5, -1.2),
        ("distribution = gaussian\nerror_m = 3", 100, 5, 0),
        ("error_share = 0.001\nsound_speed_error_mps = 30", 100 / 1.02, 0.1 / 3**0.5, -1.2),
    ],
)
def test_the_errors_are_as_configured(tmp_path, settings, mean_m, sigma_m, excess_kurtosis):
    bench = Bench(tmp_path, BLOCKS | {"uSimRange": f"observer = test\nperiod_s = 0.1\n{settings}"})
    bench.poke("DEPLOY", "true")
    bench.advance(200)
    ranges_m = [RangeReport.decode(text).range_m for text in bench.values("CRS_RANGE_REPORT")]
    assert np.mean(ranges_m) == pytest.approx(mean_m, abs=sigma_m / 5)
    assert np.std(ranges_m) == pytest.approx(sigma_m, rel=0.1)
    assert kurtosis(ranges_m) == pytest.approx(excess_kurtosis, abs=0.5)
