import math

import numpy as np
import pytest

from starfold import Camera, Measurement, Tracker, reference
from starfold.decoder.candidates.peel import LIFTED, peel
from starfold.decoder.clean.folds import clean
from starfold.decoder.fit.clutter import without_clutter
from starfold.decoder.fit.field import STAR
from starfold.decoder.pose import lens_of
from starfold.sim import camera_benchmark
from starfold.sim.scenes.snapshots import Trait, snapshot

Y, X = np.mgrid[:300, :400]


def blob(x, y, peak, width):
    light = np.rint(peak * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * width**2)))
    return light * (light > 0.15 * peak)


def folds_of(picture):
    folds = [reference.fold(picture, p) for p in (26, 31)]
    return clean(Measurement.from_folds(folds, width=400, height=300, gated=True), 0.5)


def test_a_leaf_that_shares_a_stars_buckets_is_taken_out_and_the_star_is_not():
    star, leaf = blob(100.3, 80.2, 200, 1), blob(100 + 5 * 26, 81 + 4 * 26, 900, 2)
    folds, stars = folds_of(star + leaf), np.zeros(1, STAR)
    stars["x"], stars["y"] = 100, 80
    pixels = peel(folds, lens_of(Camera(400, 300, 10.0), None), 10)[1].view(LIFTED)
    cleared, alone = without_clutter(folds, pixels, stars, 10.0), folds_of(star)
    assert np.array_equal(cleared.sums, alone.sums)
    assert cleared.faint == pytest.approx(alone.faint, rel=1e-5)
    assert np.array_equal(without_clutter(folds, pixels, stars, 300.0).sums, folds_of(star + leaf).sums)


@pytest.mark.parametrize(
    ("trait", "number"), [(Trait.FOLIAGE, 57), (Trait.LIT_FOLIAGE, 32), (Trait.LIT_FOLIAGE, 34)]
)
def test_leaves_do_not_draw_the_fit_away_and_stay_in_the_residuals(trait, number):
    shot = snapshot(np.random.default_rng([7, list(Trait).index(trait), number]), trait)
    measurement = camera_benchmark.fold(shot.picture)
    solution = Tracker(shot.told, time_limit_s=math.inf).solve(measurement)
    assert camera_benchmark.verdict(solution, shot.told, shot.scene.matrix) == "right"
    assert solution.spot_px == pytest.approx(shot.scene.camera.psf_sigma, rel=0.3)
    leaves = measurement.folds[0].sum() - sum(star.flux for star in solution.stars)
    assert solution.residuals[0].sum() > 0.95 * leaves > 0.25 * measurement.folds[0].sum()
