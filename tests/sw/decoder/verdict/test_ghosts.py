from dataclasses import replace

import numpy as np
import pytest

from starfold import Measurement, reference
from starfold.decoder import index
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of, pose_of, turned
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.verdict import ghosts
from starfold.sim.scenes import sky

LENS = lens_of(sky.REFERENCE_CAMERA, None)


def standing(offset_px, shift_px):
    """Of a pose with the stars ``shift_px`` to the right, where the second lane is ``offset_px`` off."""
    rng = np.random.default_rng(5)
    view = sky.scene(rng)
    lights = (sky.light(replace(view, xy=view.xy + np.array([x, 0]))) for x in (0, offset_px))
    folds = [
        reference.fold(light, p) + rng.normal(0, 50, (p, p))
        for light, p in zip(lights, (26, 31), strict=True)
    ]
    frame = Frame(Measurement.from_folds(folds, width=800, height=800), LENS, 0.5)
    pose = turned(
        pose_of(view.matrix, LENS.optics, LENS.zero_point), (0.0, -shift_px / LENS.optics.focal, 0.0)
    )
    stars = index.load(view.camera)
    return ghosts.compare(stars, frame, fit_proposal(stars, Proposal("test", frame, pose)))


def test_the_true_pose_leads_and_its_ghost_points_back_to_it():
    true, ghost = standing(0, 0), standing(0, 155.5)
    assert true.lead > 10
    assert ghost.lead < -10 and ghost.shift == pytest.approx((-155.5, 0), abs=1)


def test_the_edges_decide_where_a_detector_is_a_whole_pixel_off():
    ghost = standing(1, 156)
    assert ghost.aligned_lead > 20 and ghost.lead < 0


def test_a_detector_that_is_a_little_off_leaves_the_true_pose_ahead():
    assert standing(0.3, 0).lead > 6
