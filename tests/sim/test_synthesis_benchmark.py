import pytest

from starfold.hdl.tools.flow import Placement
from starfold.sim import synthesis_benchmark as benchmark


def result(mhz_by_seed, luts=900, period=645_000):
    return benchmark.Result([Placement({"clk": mhz}, {}, {}, luts, 12) for mhz in mhz_by_seed], 5800, period)


def test_a_target_is_judged_by_the_median_seed():
    up5k, wide = benchmark.DESIGNS["up5k"], benchmark.DESIGNS["ecp5-16"]
    assert result([60, 71, 72]).meets(up5k)
    assert not result([69, 60, 99]).meets(up5k)
    assert not result([80, 80, 80], luts=1001).meets(up5k)
    assert result([106] * 3, period=45_000).meets(wide)
    assert not result([105] * 3, period=45_000).meets(wide)


@pytest.mark.slow
def test_the_linear_core_meets_its_targets_on_the_up5k(capsys):
    """Place and route gives the same result for the same seed, however busy the machine is."""
    status = benchmark.main(["up5k"])
    heading, _, row = capsys.readouterr().out.strip().splitlines()
    assert status == 0, row
    assert heading.count("|") == row.count("|") and row.endswith("| met |")
