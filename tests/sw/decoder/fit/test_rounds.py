from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold.decoder.finder import Finder
from starfold.decoder.fit.field import gather
from starfold.decoder.fit.rounds import fit
from starfold.decoder.fit.settle import settle
from starfold.decoder.pose import lens_of, optics_of
from starfold.decoder.spot.model import Spot
from starfold.optics.background import Background
from starfold.sim.scenes import sky


def error(taken, fitted):
    """The small turn from the true attitude to the fitted one."""
    return Rotation.from_matrix(np.array(fitted.pose[:3]) @ taken.scene.matrix.T).as_rotvec()


def off_px(taken, fitted):
    return np.hypot(*error(taken, fitted)[:2]) * taken.scene.camera.focal_px


@pytest.mark.parametrize("gate", [None, "area"])
def test_a_rough_pose_comes_to_the_truth_and_leaves_the_optics_as_described(take, camera, gate):
    taken = take(1, gate)
    zero_point = taken.scene.camera.zero_point
    fitted = taken.fit(taken.pose((0.5, -0.4))._replace(zero_point=1.4 * zero_point))
    assert off_px(taken, fitted) < 0.05
    assert fitted.pose.optics == optics_of(camera)
    assert fitted.spot.sigma == pytest.approx(camera.psf_sigma, rel=0.05)
    assert fitted.pose.zero_point == pytest.approx(zero_point, rel=0.15)


def test_a_defocused_spot_is_fitted_as_a_ring(take):
    fitted = take(1, defocus_px=3).fit()
    assert (fitted.spot.ring, fitted.spot.sigma) == pytest.approx((3, 0.9), rel=0.1)


@pytest.mark.parametrize(("gate", "rate"), [(None, (1, -1.5, 0)), ("area", (2, -3, 0)), ("area", (0, 0, 30))])
def test_streaks_give_the_middle_of_the_exposure_and_the_turn(take, camera, gate, rate):
    taken = take(1, gate, rate)
    fitted, true = taken.fit(), np.radians(rate) * camera.exposure_s
    assert off_px(taken, fitted) < 0.1
    turn = np.sign(true @ fitted.motion.turn) * np.array(fitted.motion.turn)
    assert turn[:2] * camera.focal_px == pytest.approx(true[:2] * camera.focal_px, abs=0.2)
    assert turn[2] * camera.half_diagonal_px == pytest.approx(true[2] * camera.half_diagonal_px, abs=0.6)


def test_a_distortion_that_was_not_described_is_freed(take):
    taken = take(1, distortion=-0.01)
    fitted = taken.fit()
    assert fitted.pose.optics.distortion == pytest.approx(-0.01, abs=0.002)
    assert off_px(taken, fitted) < 0.1


def test_a_rolling_shutter_needs_no_shear_and_is_measured_if_it_is_not_described(take):
    taken = take(1, rate=(0, 3, 0), readout_s=0.03)
    described, found = taken.fit(), taken.fit(told=replace(taken.shot.told, readout_s=0.0))
    assert described.pose.optics.shear == found.pose.optics.shear == described.motion.readout == 0
    assert abs(found.motion.readout) == pytest.approx(0.03 / taken.shot.told.exposure_s, rel=0.05)
    assert take(1, rate=(0, 3, 0)).fit().motion.readout == 0


def test_the_covariance_holds_behind_a_rolling_shutter_that_is_not_described(take):
    misfits = []
    for seed in range(12):
        taken = take(seed, rate=(3, 0.3 * (seed % 3), 3), readout_s=0.03)
        fitted = taken.fit(told=replace(taken.shot.told, readout_s=0.0))
        misfits.append(error(taken, fitted) @ np.linalg.solve(fitted.covariance, error(taken, fitted)))
    assert max(misfits) < 16


def test_the_covariance_describes_the_errors_of_a_turning_camera(take):
    misfits = []
    for seed in range(12):
        taken = take(seed, rate=(2, -3, 0))
        fitted = taken.fit()
        misfits.append(error(taken, fitted) @ np.linalg.solve(fitted.covariance, error(taken, fitted)))
    # The median of χ² with three degrees of freedom is 2.4.
    assert 0.8 < np.median(misfits) < 5


def test_stars_under_the_depth_of_linear_folds_are_not_drawn():
    rng = np.random.default_rng(3)
    view = sky.scene(rng)
    finder, drawn = Finder(view.camera, Background(), None, None), []
    for count in (45, len(view.flux)):
        photons = sky.expose(sky.light(replace(view, xy=view.xy[:count], flux=view.flux[:count])), rng)
        drawn.append(len(finder.find(sky.measure(photons, rng, noise=20)).fit.stars))
    assert drawn == pytest.approx([45, len(view.flux)], rel=0.2)


def test_a_calibrated_camera_leaves_less_doubt_and_still_frees_a_lens_that_bends(take):
    def fitted(taken, zero_point, stars):
        lens = lens_of(replace(taken.shot.told, zero_point=zero_point), None)
        field = gather(taken.index, lens, taken.pose(), 0.8, stars, 0.0, 0.0)
        settle(taken.pose(), lens, field, taken.frame().listed.candidates)
        return fit(taken.frame().folds, lens, taken.pose(), Spot(0.9), field)

    doubts = []
    for zero_point in (None, 6e5):
        doubts.append(fitted(take(1), zero_point, 4).covariance.trace())
        bend = fitted(take(1, distortion=-0.003), zero_point, 30).pose.optics.distortion
        assert bend == pytest.approx(-0.003, abs=0.001)
    assert doubts[1] < doubts[0]


@pytest.mark.parametrize("gate", [None, "area"])
@pytest.mark.parametrize("scale", [2.0**-100, 1e30])
def test_the_folds_may_be_in_any_unit(take, gate, scale):
    taken = take(1, gate)
    scaled = replace(taken.measurement, folds=tuple(scale * fold for fold in taken.measurement.folds))
    plain, other = taken.solve(), replace(taken, measurement=scaled).solve()
    assert taken.scene.is_right(other.matrix)
    assert other.camera.zero_point / scale == pytest.approx(plain.camera.zero_point, rel=0.05)
    assert other.stars[0].flux / scale == pytest.approx(plain.stars[0].flux, rel=0.05)
    assert other.residuals[1].std() / scale == pytest.approx(plain.residuals[1].std(), rel=0.2)
