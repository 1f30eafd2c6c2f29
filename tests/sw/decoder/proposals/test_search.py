from dataclasses import replace

import numpy as np
import pytest

from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.pose import lens_of
from starfold.decoder.proposals import tracking
from starfold.decoder.proposals.pairs import anchor_pairs
from starfold.decoder.proposals.search import schedule, search
from starfold.sky import attitude


def off_px(taken, proposal):
    across_deg, _ = attitude.error_deg(np.array(proposal.pose[:3]), taken.scene.matrix)
    return np.radians(across_deg) * taken.scene.camera.focal_px


@pytest.mark.parametrize(("gate", "stage"), [(None, "folds, top"), ("area", "list, bright")])
def test_the_first_stage_proposes_a_clean_frames_attitude(take, gate, stage):
    taken = take(1, gate)
    proposal = next(filter(None, search(taken.index, taken.frame())))
    assert proposal.proposer == stage
    assert off_px(taken, proposal) < 1


@pytest.mark.parametrize(("gate", "stage"), [(None, "folds, rough"), ("area", "list, real lens")])
def test_a_later_stage_finds_a_field_of_view_that_is_two_percent_off(take, camera, gate, stage):
    taken = take(1, gate)
    frame = taken.frame(replace(taken.shot.told, fov_deg=1.019 * camera.fov_deg))
    proposal = next(each for each in search(taken.index, frame) if each and each.proposer == stage)
    assert off_px(taken, proposal) < 1
    assert proposal.pose.optics.focal == pytest.approx(camera.focal_px, rel=0.004)


@pytest.mark.parametrize("gate", [None, "area"])
def test_tracking_reaches_stars_that_have_moved_by_fifteen_pixels_but_not_by_a_hundred(take, gate):
    taken = take(1, gate)
    (near,) = tracking.follow(taken.index, taken.frame(), taken.pose((12, -9)))
    assert off_px(taken, near) < 0.3
    far = tracking.follow(taken.index, taken.frame(), taken.pose((80, -60)))
    assert all(off_px(taken, proposal) > 20 for proposal in far)


def test_a_long_pair_waits_for_a_short_one_only_where_length_is_costly(camera):
    candidates = np.zeros(3, CANDIDATE)
    candidates["x"], candidates["chance"], candidates["rank"] = (0, 900, 150), 1, range(3)
    assert anchor_pairs(candidates, lens_of(camera, None), np.inf)[0][0].tolist() == [0, 1]
    assert anchor_pairs(candidates, lens_of(camera, None), 200.0)[0][0].tolist() == [0, 2]


def test_each_round_doubles_the_budget_and_a_new_way_goes_first():
    def way(name):
        while True:
            yield 1000, name

    order = "".join(schedule([[way("a")], [way("b")]]))
    assert order.startswith("a" + "bba" + "bbaa" + "bbbbaaaa") and order.count("a") == order.count("b") == 512
