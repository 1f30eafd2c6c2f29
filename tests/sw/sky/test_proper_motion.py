import math
from datetime import UTC, datetime

import numpy as np
import pytest

from starfold.sky import attitude, catalogue, proper_motion


def nearest(ra_deg, dec_deg):
    stars = catalogue.load()
    bright = stars[np.flatnonzero(stars.vectors @ attitude.unit_vectors(ra_deg, dec_deg) > math.cos(1e-3))]
    return bright[:1]


# Each star's place in 2000, and its yearly motion in arcseconds.
@pytest.mark.parametrize(
    ("ra_deg", "dec_deg", "motion"),
    [(269.45208, 4.69336, 10.36), (213.91530, 19.18241, 2.279), (101.28716, -16.71612, 1.339)],
    ids=["Barnard's star", "Arcturus", "Sirius"],
)
def test_a_fast_star_is_where_it_was_in_2000_and_moves_at_its_rate(ra_deg, dec_deg, motion):
    star = nearest(ra_deg, dec_deg)
    then, later = (
        proper_motion.moved(star.vectors, star.ids, datetime(year, 1, 1))[0] for year in (2000, 2100)
    )
    assert 3600 * math.degrees(np.linalg.norm(then - attitude.unit_vectors(ra_deg, dec_deg))) < 1.5
    assert 3600 * math.degrees(np.linalg.norm(later - then)) == pytest.approx(100 * motion, rel=0.01)


def test_a_star_with_no_known_motion_stays():
    vectors = np.array([[0.0, 0.6, 0.8]])
    assert proper_motion.moved(vectors, np.array([1]), datetime(2100, 1, 1, tzinfo=UTC)) == pytest.approx(
        vectors
    )
