import math
from datetime import UTC, datetime

import erfa
import numpy as np
import pytest

from starfold import InputError
from starfold.sky import aberration

STARS = np.random.default_rng(1).normal(size=(500, 3))
STARS /= np.linalg.norm(STARS, axis=1, keepdims=True)
ARCSEC = math.radians(1 / 3600)


@pytest.mark.parametrize("date", [(1995, 2, 1, 0), (2016, 7, 4, 13), (2026, 10, 20, 23)])
@pytest.mark.parametrize("craft_km_s", [None, (-5.2, 3.1, 4.6)])
def test_the_stars_move_as_erfa_says(date, craft_km_s):
    tt = erfa.taitt(*erfa.utctai(*erfa.dtf2d("UTC", *date, 0, 0.0)))
    place = np.array(([0.0, 0, 0], 1000 * np.array(craft_km_s or (0, 0, 0))), erfa.dt_pv)
    observer = erfa.apcs13(*tt, place)
    expected = erfa.ab(STARS, observer["v"], observer["em"], observer["bm1"])
    velocity = aberration.observer_km_s(datetime(*date, tzinfo=UTC), True, craft_km_s)
    seen = aberration.apparent(STARS, velocity)
    assert np.linalg.norm(seen - STARS, axis=1).max() > 15 * ARCSEC
    assert np.linalg.norm(seen - expected, axis=1).max() < 0.001 * ARCSEC
    assert aberration.catalogued(seen, velocity) == pytest.approx(STARS, abs=1e-14)


def test_a_crafts_velocity_alone_needs_no_date():
    assert aberration.observer_km_s(None, False, None) is None
    assert aberration.observer_km_s(None, False, [1, 2, 3]) == (1, 2, 3)


@pytest.mark.parametrize(
    ("with_earth", "craft_km_s", "cause"),
    [
        (True, None, "date"),
        (False, (7600, 0, 0), "km/s"),
        (False, (1, 2), "three"),
        (False, (math.nan, 0, 0), "nan"),
    ],
)
def test_what_is_missing_or_impossible_is_named(with_earth, craft_km_s, cause):
    with pytest.raises(InputError, match=cause):
        aberration.observer_km_s(None, with_earth, craft_km_s)
