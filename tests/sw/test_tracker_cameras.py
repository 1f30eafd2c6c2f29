"""Real frames, and simulated cameras with a real one's faults."""

import math

import numpy as np
import pytest

from starfold.sim.camera_benchmark import judge_real, judge_snapshot
from starfold.sim.scenes.snapshots import Trait, snapshot


def judge(frames, *arguments, **options):
    return [judge_real(*frame, *arguments, **options, time_limit_s=math.inf) for frame in frames]


def test_every_real_frame_with_stars_is_right_and_no_other_is_solved(real_sky):
    expected = ["unsolved" if truth.get("starless") else "right" for truth in real_sky.values()]
    assert judge(real_sky.items()) == expected


@pytest.fixture
def esa(real_sky):
    return [frame for frame in real_sky.items() if frame[0].parent.name == "esa_tetra3"]


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_the_esa_frames_with_the_field_of_view_two_percent_off(esa, factor):
    assert judge(esa, fov_factor=factor) == ["right"] * 5


def test_the_esa_frames_from_the_bare_linear_fold(esa):
    verdicts = judge(esa, (32, 33), gated=False)
    assert verdicts.count("right") >= 4
    assert "wrong" not in verdicts


@pytest.mark.parametrize("trait", Trait)
def test_simulated_cameras(trait):
    shots = [snapshot(np.random.default_rng([502, k]), trait) for k in range(4)]
    verdicts = [judge_snapshot(shot, time_limit_s=math.inf) for shot in shots]
    assert "wrong" not in verdicts
    assert verdicts.count("right") >= {Trait.LIT_FOLIAGE: 0, Trait.FOLIAGE: 1}.get(trait, 3)


@pytest.mark.parametrize("trait", Trait)
def test_a_mirror_or_a_wrong_field_gives_no_wrong_attitude(trait):
    shot = snapshot(np.random.default_rng([502, 0]), trait)
    assert judge_snapshot(shot, mirrored=True, time_limit_s=math.inf) == "unsolved"
    assert judge_snapshot(shot, fov_factor=1.05, time_limit_s=math.inf) != "wrong"
