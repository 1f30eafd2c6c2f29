import math
from dataclasses import replace

import numpy as np
import pytest

from starfold import Camera, InputError, Measurement, Reason, Tracker, reference
from starfold.decoder import ladder
from starfold.decoder.any_field_finder import AnyFieldFinder
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of
from starfold.decoder.proposals import any_field
from starfold.decoder.verdict.judge import examine
from starfold.measurement import flip_rows
from starfold.optics.background import Background
from starfold.sim.scenes import sky


def gated(camera, seed=1, stars=25, false_stars=0):
    """A field's brightest stars behind a perfect gate."""
    rng = np.random.default_rng(seed)
    view = sky.scene(rng, replace(camera, psf_sigma=0.9), false_stars=false_stars)
    flux = view.flux[:stars]
    light = sky.light(replace(view, xy=view.xy[:stars], flux=1000 * flux / flux[-1]))
    picture = sky.expose(light * (light > 20), rng)
    folds = [reference.fold(picture, p) for p in (47, 50)]
    return view, Measurement.from_folds(folds, width=camera.width, height=camera.height, gated=True)


def searcher(camera, guess_deg=14.0, time_limit_s=math.inf):
    return Tracker(Camera(camera.width, camera.height, guess_deg), any_field=True, time_limit_s=time_limit_s)


@pytest.mark.parametrize(
    "camera",
    [
        Camera(800, 600, 4.0),
        Camera(1280, 720, 4.0),
        Camera(600, 900, 9.3),
        Camera(800, 600, 27.0, distortion=0.02),
        Camera(1280, 720, 65.0, distortion=-0.11),
        Camera(600, 900, 65.0),
    ],
    ids=lambda camera: f"{camera.width}x{camera.height}-{camera.fov_deg}",
)
def test_the_attitude_and_the_field_are_found_among_false_stars(camera):
    view, measurement = gated(camera, false_stars=2)
    solution = searcher(camera).solve(measurement)
    assert view.is_right(solution.matrix)
    assert solution.fov_deg == pytest.approx(camera.fov_deg, rel=1e-3)
    assert searcher(camera).solve(measurement, near=solution).found_by == "tracking"


@pytest.mark.parametrize(("fov_deg", "guess_deg"), [(2.8, 3.0), (80.0, 75.0)])
def test_a_guess_reaches_beyond_the_fields_that_are_always_searched(fov_deg, guess_deg):
    view, measurement = gated(Camera(800, 600, fov_deg))
    assert view.is_right(searcher(view.camera, guess_deg).solve(measurement).matrix)


def test_a_mirror_image_is_named():
    view, measurement = gated(Camera(800, 600, 40.0), stars=10)
    assert searcher(view.camera).solve(flip_rows(measurement)).reason_code is Reason.MIRRORED


def test_the_reason_for_no_match_names_the_fields_that_were_searched():
    view, measurement = gated(Camera(800, 600, 2.0))
    solution = searcher(view.camera, time_limit_s=0.05).solve(measurement)
    assert solution.reason_code is Reason.TIME_LIMIT
    assert "from 4° to 65°" in solution.reason and "fisheye" in solution.reason


def test_linear_folds_are_refused():
    view, measurement = gated(Camera(800, 600, 10.0))
    with pytest.raises(InputError, match="only in gated folds"):
        searcher(view.camera).solve(replace(measurement, gated=False, gate_kind=None))


def test_the_false_match_chance_counts_every_lens_that_might_have_been_chosen():
    view, measurement = gated(Camera(800, 600, 30.0), stars=10)
    rungs, finder = ladder.load(view.camera), AnyFieldFinder(view.camera, Background(), None, None)
    proposal = next(
        filter(None, any_field.search(rungs, Frame(measurement, lens_of(view.camera, None), None)))
    )
    stars = finder.index_for(proposal.frame.lens)
    counted, alone = (examine(stars, each).log_chance for each in (proposal, proposal._replace(lenses=1)))
    assert counted - alone == pytest.approx(math.log(len(rungs) * math.log(1.12, 1.022)), abs=0.01)


def test_all_the_indexes_together_are_under_150_megabytes():
    indexes = {id(rung.stars): rung.stars for rung in ladder.load(Camera(1024, 768, 14.0))}
    assert len(indexes) == ladder.LEVELS
    assert sum(array.nbytes for index in indexes.values() for array in index) < 150e6
