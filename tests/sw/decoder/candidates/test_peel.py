import numpy as np
import pytest

from starfold import Camera, Measurement, reference
from starfold.decoder.candidates import pieces
from starfold.decoder.candidates.peel import peel
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.candidates.starlike import most_starlike
from starfold.decoder.clean.folds import clean
from starfold.decoder.pose import lens_of
from starfold.decoder.spot.model import Spot

LENS = lens_of(Camera(400, 300, 10.0), None)
Y, X = np.mgrid[:300, :400]


def peeled(picture):
    folds = [reference.fold(np.rint(picture * (picture > 20)), p) for p in (26, 31)]
    return peel(clean(Measurement.from_folds(folds, width=400, height=300, gated=True), 0.5), LENS, 10)[
        0
    ].view(CANDIDATE)


def star(x, y, peak):
    return peak * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 2)


def test_two_stars_that_share_their_buckets_in_one_lane_come_apart():
    stars = peeled(star(100.3, 50.2, 3000) + star(100.8 + 5 * 26, 50 + 3 * 26, 1000))
    assert stars["x"] == pytest.approx([100.3, 230.8], abs=0.1)
    assert stars["y"] == pytest.approx([50.2, 128], abs=0.1)
    assert stars["flux"] == pytest.approx(2 * np.pi * np.array([3000, 1000]), rel=0.05)


def test_the_pieces_of_a_streak_are_joined_but_not_a_star_beside_it():
    streak = sum(star(200, 150 + step, 300) for step in np.arange(-10, 10.1, 0.5))
    stars = peeled(streak * (abs(Y - 150) > 5) + star(210, 150, 500))
    assert len(stars) == 3
    joined = pieces.join(stars, LENS, Spot(1.0, 0.0, (24 / LENS.optics.focal, 0.0, 0.0)))
    assert sorted(joined["x"]) == pytest.approx([200, 210], abs=0.1)
    assert joined["y"] == pytest.approx([150, 150], abs=0.1)
    # The round spot could be any piece of its streak, but only along it.
    piece = joined[joined["x"].argmax()]
    assert abs(piece["slip_y"]) > 5 and piece["slip_x"] == pytest.approx(0) and piece["error"] < 0.5


def test_a_lone_sharp_spot_ranks_before_a_crowd_of_brighter_wide_ones():
    wide = sum(400 * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 6) for x, y in ((50, 60), (66, 75), (85, 57)))
    stars = peeled(wide + star(300, 200, 300))
    assert stars["x"][-1] == most_starlike(stars, LENS)["x"][0] == pytest.approx(300, abs=0.2)


@pytest.mark.parametrize(
    ("case", "within_px"),
    [({}, 0.3), ({"gate": "row"}, 0.3), ({"defocus_px": 3}, 0.6), ({"rate": (2, -3, 0)}, 1.0)],
    ids=str,
)
def test_the_brightest_stars_are_listed_where_they_are(take, case, within_px):
    taken = take(1, **case)
    assert (taken.misses_px(taken.frame().listed, 8) < within_px).sum() >= 6
