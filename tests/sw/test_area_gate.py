"""Each rule of the area gate, on a small noisy sky."""

import math

import numpy as np
import pytest
from scipy import ndimage

from starfold import Measurement, area_gate, reference
from starfold.errors import InputError
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.packet import Packet
from starfold.sim.scenes import faults, flight

GEOMETRY = Geometry(330, 200, (61, 64), 12)
Y, X = np.indices((200, 330))
SKY, NOISE = 200, 5
STAR = (250.3, 150.6)


def spot(x, y, flux, sigma=0.9):
    light = np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * sigma**2))
    return flux * light / light.sum()


def line(x, y, length, angle_deg, flux):
    across, down = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    steps = np.linspace(-length / 2, length / 2, length)
    return sum(spot(x + step * across, y + step * down, flux / length) for step in steps)


def expose(light, seed=0):
    return np.rint(np.random.default_rng(seed).normal(SKY + light, NOISE, X.shape)).clip(0, 4095).astype(int)


def assert_keeps_only(kept, light, within_px=0.1):
    assert kept.sum() == pytest.approx(light.sum(), rel=0.06)
    assert ndimage.center_of_mass(kept) == pytest.approx(ndimage.center_of_mass(light), abs=within_px)


@pytest.mark.parametrize("sigma", [0.4, 0.9, 3])
@pytest.mark.parametrize("x", [100, 111.5, 127.7])
def test_a_star_is_kept_whole_however_sharp_and_wherever_in_a_cell(sigma, x):
    light = spot(x, 90, 4000 * max(sigma, 1) ** 2, sigma)
    assert_keeps_only(area_gate.gate(expose(light), GEOMETRY), light)


@pytest.mark.parametrize("angle_deg", [0, 10, 45, 70, 90, 135])
def test_a_streak_of_40_pixels_is_kept_whole(angle_deg):
    light = line(152, 100, 40, angle_deg, 20_000)
    assert_keeps_only(area_gate.gate(expose(light), GEOMETRY), light, 0.2)


def test_a_ring_is_kept_whole():
    light = sum(spot(*(100 + 5 * f(turn / 5) for f in (math.cos, math.sin)), 300) for turn in range(31))
    assert_keeps_only(area_gate.gate(expose(light), GEOMETRY), light)


CLUTTER = {
    "nothing": lambda rng, picture: picture,
    "hot pixels": lambda rng, picture: faults.hot_pixels(rng, picture, 50),
    "tracks": lambda rng, picture: faults.particle_hits(rng, picture, 30),
    "hot column": lambda _, picture: picture + 1000 * (X == 70),
    "two hot columns": lambda _, picture: picture + 1000 * ((X == 79) | (X == 80)),
    "dead column": lambda _, picture: picture * (X != 70),
    "hot rows": lambda _, picture: picture + 1000 * ((Y == 60) | (Y == 61)),
    "shallow trail": lambda _, picture: picture + line(165, 60, 340, 5, 5e5).astype(int),
    "shallow trail, leftwards": lambda _, picture: picture + line(165, 60, 340, 175, 5e5).astype(int),
    "slanting trail": lambda _, picture: picture + line(90, 90, 270, 130, 5e5).astype(int),
    "steep trail": lambda _, picture: picture + line(90, 100, 210, 85, 5e5).astype(int),
    "edge": lambda _, picture: picture + 1500 * (Y > X + 40),
    "mosaic": lambda _, picture: picture + 300 * (X % 2) + 700 * (Y % 2),
    "gradient": lambda _, picture: picture + X // 4 + Y // 8,
}


@pytest.mark.parametrize("name", CLUTTER)
def test_clutter_is_dropped_and_the_star_beside_it_is_not(name):
    light, near = spot(*STAR, 4000), np.hypot(X - STAR[0], Y - STAR[1]) < 8
    pictures = [CLUTTER[name](np.random.default_rng(1), expose(light, seed)) for seed in range(5)]
    kept = np.moveaxis(area_gate.gate(np.stack(pictures, axis=-1), GEOMETRY), -1, 0)
    for each in kept:
        assert_keeps_only(each * near, light)
    # Now and then noise makes a speck of its own, or thickens one track of the thirty.
    assert np.median((kept * ~near).sum(axis=(1, 2))) < (5000 if name == "tracks" else 100)


@pytest.mark.parametrize("seed", range(4))
def test_a_caption_is_mostly_dropped(seed):
    picture = faults.caption(np.random.default_rng(seed), np.tile(expose(0), (3, 3)) // 16)
    kept = area_gate.gate(picture, Geometry(990, 600, (61, 64), 8))
    assert kept.sum() < 0.15 * (picture - SKY // 16).sum()


def test_a_trail_that_starts_inside_the_picture_is_cut_short():
    kept = area_gate.gate(expose(line(90, 120, 160, 90, 2e5)), GEOMETRY)
    assert 64 <= kept.any(axis=1).sum() < 100


def test_a_crowded_sky_leaves_room_in_small_folds_and_keeps_its_brightest():
    rng = np.random.default_rng(2)
    places = np.stack(np.meshgrid(np.arange(30, 310, 35), np.arange(30, 200, 20)), axis=-1).reshape(-1, 2)
    fluxes = rng.permutation(20_000 / np.arange(1, len(places) + 1))
    picture = expose(sum(spot(*place, flux) for place, flux in zip(places, fluxes, strict=True)))
    roomy, tight = (area_gate.gate(picture, Geometry(330, 200, (p, p + 1), 12)) for p in (61, 25))
    assert np.count_nonzero(roomy) > 25**2 > np.count_nonzero(tight)
    assert all(tight[y, x] for x, y in places[np.argsort(-fluxes)[:5]])


def test_a_given_threshold_chooses_the_spots_by_their_peaks():
    bright, faint = spot(100, 100, 4000), spot(200, 100, 1000)
    assert_keeps_only(area_gate.gate(expose(bright + faint), GEOMETRY, 250), bright, 0.2)


def test_pictures_on_a_last_axis_are_gated_as_they_are_alone():
    pictures = [expose(line(100, 100, 30, 20 * seed, 9000) + spot(*STAR, 900), seed) for seed in range(3)]
    together = area_gate.gate(np.stack(pictures, axis=-1), GEOMETRY)
    assert all(np.array_equal(together[..., k], area_gate.gate(pictures[k], GEOMETRY)) for k in range(3))


@pytest.mark.parametrize(("threshold", "mode"), [(None, 3), (90, 4)])
def test_the_packet_and_the_measurement_say_which_gate_ran(threshold, mode):
    gate = Gate(threshold, kind="area")
    wire = bytes(reference.packet(expose(spot(*STAR, 4000)), GEOMETRY, gate))
    assert wire[12] == mode
    assert Packet.parse(wire).gate == gate
    assert Measurement.from_packet(Packet.parse(wire)).gate_kind == "area"


def test_a_narrow_picture_and_an_unknown_kind_are_refused():
    with pytest.raises(InputError, match="at least 128 pixels, not 127; use --gate-kind row"):
        Gate(kind="area").check(Geometry(127, 50, (11, 12)))
    with pytest.raises(InputError, match="must be row or area, not 'column'"):
        Gate(kind="column")


@pytest.mark.parametrize(("x", "y"), [(100, 10), (5, 100), (324, 100), (100, 195)])
def test_a_star_near_an_edge_is_kept(x, y):
    assert_keeps_only(area_gate.gate(expose(light := spot(x, y, 4000)), GEOMETRY), light)


def test_a_colour_mosaic_under_a_coloured_sky_shows_as_many_stars_as_grey():
    shot = flight.shoot(np.random.default_rng(1), flight.CASES["still"])
    x, y = np.rint(shot.scene.xy[:30]).astype(int).clip(0, (1023, 767)).T
    grey, mosaic = (
        area_gate.gate(picture, Geometry(1024, 768, (61, 64), 12))
        for picture in (shot.picture, faults.colour_mosaic(shot.picture))
    )
    # The red and blue filters dim a star by a third, which may put one or two under the bar.
    assert np.count_nonzero(mosaic[y, x]) + 2 >= np.count_nonzero(grey[y, x]) >= 25
    assert np.count_nonzero(mosaic) < 1.2 * np.count_nonzero(grey)
