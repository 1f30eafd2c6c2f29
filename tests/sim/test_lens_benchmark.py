import math

import pytest

from starfold.sim import lens_benchmark
from starfold.sim.scenes.snapshots import Trait


def test_frames_that_are_no_sky_get_no_attitude(capsys):
    assert lens_benchmark.row("none", lens_benchmark.no_skies(3, 1), 0.3) == {"unsolved": 3}
    assert capsys.readouterr().out.startswith("| none | 0 | 3 | 0 | 0 |")


@pytest.mark.slow
def test_plain_cameras_solve_with_no_field_of_view():
    counts = lens_benchmark.row("plain", lens_benchmark.cameras(Trait.PLAIN, 10, 1), math.inf)
    assert counts["right"] >= 9 and not counts["wrong"]


@pytest.mark.slow
def test_the_flight_skys_lens_is_calibrated_out(capsys):
    lens_benchmark.calibrated(20, 1)
    _, name, right, _, _, across, *_ = capsys.readouterr().out.splitlines()[-1].split("|")
    assert (name.strip(), int(right)) == ("calibrated", 20)
    assert float(across.strip(" ″")) < 1
