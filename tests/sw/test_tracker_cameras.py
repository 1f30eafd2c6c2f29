"""Real frames, and simulated cameras with a real one's faults."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from starfold import Tracker
from starfold.geometry import smallest_moduli
from starfold.sim import gate_benchmark
from starfold.sim.camera_benchmark import CLUTTER, MOVED, judge_real, judge_snapshot
from starfold.sim.scenes import faults, flight, real, rich
from starfold.sim.scenes.snapshots import Trait, snapshot
from starfold.sky import attitude


def judge(frames, *arguments, **options):
    return [judge_real(*frame, *arguments, **options, time_limit_s=math.inf) for frame in frames]


def test_every_real_frame_with_stars_is_right_and_no_other_is_solved(real_sky):
    expected = ["unsolved" if truth.get("starless") else "right" for truth in real_sky.values()]
    assert judge(real_sky.items()) == expected


def test_every_frame_of_seven_more_cameras_is_right(real_sky):
    folder = next(iter(real_sky)).parents[1] / "more"
    if not folder.exists():
        pytest.skip("the folder of real frames has no subfolder more")
    frames = real.truths(folder).items()
    assert judge(frames) == ["right"] * len(frames)


def test_the_rich_sky_keeps_its_brightest_stars_and_solves():
    shots = [rich.shoot(np.random.default_rng([505, k])) for k in range(6)]
    tracker = Tracker(shots[0].told, time_limit_s=math.inf)
    verdicts, kept = zip(*(gate_benchmark.judge(shot, tracker) for shot in shots), strict=True)
    assert verdicts == ("right",) * 6 and np.median(kept) >= 13


@pytest.mark.parametrize("fov_deg", [20, 60])
def test_a_small_picture_of_thousands_of_stars_solves(fov_deg):
    shot = gate_benchmark.rendered(np.random.default_rng(505), (320, 320), fov_deg)
    assert gate_benchmark.judge(shot, Tracker(shot.told, time_limit_s=math.inf))[0] == "right"


def test_a_caption_leaves_the_attitude_as_it_was():
    rng = np.random.default_rng(505)
    shot = flight.shoot(rng, flight.Case())
    shots = [replace(shot, picture=faults.caption(rng, shot.picture)) for _ in range(3)]
    assert [judge_snapshot(each, time_limit_s=math.inf) for each in shots] == ["right"] * 3


@pytest.fixture
def starry(real_sky):
    return [frame for frame in real_sky.items() if not frame[1].get("starless")]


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


def test_every_real_frame_at_the_smallest_moduli(starry):
    for frame in starry:
        assert judge([frame], smallest_moduli(frame[1]["width"], frame[1]["height"])) == ["right"], frame[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", CLUTTER)
def test_the_real_frames_with_clutter(starry, name):
    verdicts = judge(starry, spoil=partial(CLUTTER[name], np.random.default_rng(503)))
    assert "wrong" not in verdicts
    assert verdicts.count("right") >= 0.9 * len(starry)


@pytest.mark.slow
def test_the_real_frames_smeared_oblong_and_sheared(starry):
    verdicts = [each for spoils in MOVED.values() for each in judge(starry, spoil=spoils[1])]
    assert "wrong" not in verdicts
    assert verdicts.count("right") >= 0.75 * len(verdicts)


def test_a_folder_with_no_truth_gets_its_attitudes_from_tetra3rs(tmp_path):
    shot = flight.shoot(np.random.default_rng(504), flight.Case(), camera=replace(flight.CAMERA, fov_deg=35))
    np.save(tmp_path / "sky.npy", shot.picture)
    (tmp_path / "notes.txt").write_text("no picture")
    ((path, truth),) = real.truths(tmp_path).items()
    assert truth["fov_deg"] == pytest.approx(35, rel=0.005)
    found = attitude.from_pointing(truth["ra_deg"], truth["dec_deg"], truth["roll_deg"])
    assert max(attitude.error_deg(found, shot.scene.matrix)) < 0.02
    assert judge([(path, truth)]) == ["right"]


@pytest.mark.parametrize("trait", Trait)
def test_simulated_cameras(trait):
    shots = [snapshot(np.random.default_rng([502, k]), trait) for k in range(8)]
    verdicts = [judge_snapshot(shot, time_limit_s=math.inf) for shot in shots]
    assert "wrong" not in verdicts
    assert verdicts.count("right") >= (1 if trait is Trait.LIT_FOLIAGE else 5)


@pytest.mark.parametrize("trait", Trait)
def test_a_mirror_or_a_wrong_field_gives_no_wrong_attitude(trait):
    shot = snapshot(np.random.default_rng([502, 0]), trait)
    assert judge_snapshot(shot, mirrored=True, time_limit_s=math.inf) == "unsolved"
    assert judge_snapshot(shot, fov_factor=1.05, time_limit_s=math.inf) != "wrong"
