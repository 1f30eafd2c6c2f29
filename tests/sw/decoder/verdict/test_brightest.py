"""The reference camera behind a gate so noisy that only three or four stars pass."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold import Measurement, Tracker, reference
from starfold.decoder import index
from starfold.decoder.fit.field import gather
from starfold.decoder.pose import lens_of, optics_of, pose_of
from starfold.decoder.verdict import brightest
from starfold.decoder.warm_up import warm_up
from starfold.sim.scenes import sky

CAMERA = sky.REFERENCE_CAMERA


def three_stars(seed, shift_px=0.0):
    """A sky, and the gated folds of its three brightest stars, of which the last may be moved."""
    view = sky.scene(np.random.default_rng([41, seed]))
    xy = view.xy[:3] + np.array([[0, 0], [0, 0], [shift_px, 0]])
    light = np.rint(sky.light(replace(view, xy=xy, flux=view.flux[:3])))
    folds = [reference.fold(light * (light > 50), p) for p in (55, 58)]
    return view, Measurement.from_folds(folds, width=800, height=800, gated=True)


def test_three_stars_identify_the_sky_only_behind_a_calibrated_camera():
    calibrated, rough = (
        Tracker(each, time_limit_s=math.inf) for each in (CAMERA, replace(CAMERA, zero_point=None))
    )
    right = 0
    for seed in range(8):
        view, measurement = three_stars(seed)
        solution = calibrated.solve(measurement)
        assert not solution.solved or view.is_right(solution.matrix)
        right += solution.solved
        assert not rough.solve(measurement).solved
        assert not calibrated.solve(three_stars(seed, shift_px=9.0)[1]).solved
    assert right >= 5


@pytest.mark.parametrize("faint", [10, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "fluxes",
    [
        (30_000, 6_000, 4_000),
        pytest.param((9_000, 8_000, 6_000), marks=pytest.mark.slow),
        (40_000, 25_000, 15_000),
    ],
)
def test_the_fluxes_make_an_average_field_no_likelier(fluxes, faint):
    """The bound rests on this. Any three of a field's stars may be the ones that show."""
    warm_up()
    stars_index, lens, rng = index.load(CAMERA), lens_of(CAMERA, None), np.random.default_rng(5)
    gains = []
    for matrix in Rotation.random(1500, random_state=rng).as_matrix():
        stars = gather(stars_index, lens, pose_of(matrix, optics_of(CAMERA), CAMERA.zero_point), 0.0, 12, 0.0)
        gains.append(0.0)
        expected = CAMERA.zero_point * stars["brightness"]
        near = [np.flatnonzero(abs(np.log(expected / flux)) < 0.9) for flux in fluxes]
        for chosen in np.stack(np.meshgrid(*near), axis=-1).reshape(-1, 3):
            if len(set(chosen)) == 3:
                gains[-1] += math.exp(brightest.of_fluxes(lens, stars, fluxes, chosen, faint))
    assert 0.3 < np.mean(gains) < 1.1
