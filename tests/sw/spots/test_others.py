from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from starfold import Tracker
from starfold.sim import spots_benchmark
from starfold.sim.scenes import sky


def planet(seed, **options):
    rng = np.random.default_rng(seed)
    view = sky.scene(rng)
    lit = replace(view, xy=np.vstack([view.xy, (612.3, 140.8)]), flux=np.append(view.flux, 30_000))
    tracker = Tracker(view.camera, time_limit_s=np.inf, **options)
    return view, [
        tracker.solve(sky.measure(sky.expose(sky.light(each), rng), rng, noise=50)) for each in (view, lit)
    ]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_planet_in_linear_folds_gets_its_place_on_the_sky(seed):
    view, (without, solution) = planet(seed)
    (other,) = solution.others
    x, y, z = view.camera.unproject(np.array([612.3, 140.8])) @ view.matrix
    assert (other.x, other.y) == pytest.approx((612.3, 140.8), abs=0.2) and other.flux == pytest.approx(
        3e4, rel=0.15
    )
    assert (other.ra_deg, other.dec_deg) == pytest.approx(
        np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arcsin(z)]), abs=2e-3
    )
    assert without.others == ()


def test_its_place_is_that_of_a_catalogue_star_there_whether_or_not_aberration_is_taken_out():
    one, two = (
        planet(1, date=datetime(2016, 1, 1, tzinfo=UTC), aberration=each)[1][1] for each in (True, False)
    )
    assert one.others[0][-2:] == pytest.approx(two.others[0][-2:], abs=2e-4)
    assert np.degrees(abs(one.matrix - two.matrix).max()) > 1e-3


def test_a_point_on_the_flight_sky_is_listed_and_little_else():
    counts = spots_benchmark.tally_others(5, 12, 3)
    assert counts["found"] >= 11 and counts["false"] <= 2
