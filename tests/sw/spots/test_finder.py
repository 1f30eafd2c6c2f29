from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from starfold import InputError, Lane, Measurement, find_spots
from starfold.gating import Gate
from starfold.sim import spots_benchmark
from starfold.sim.optics import DigitalSensor, OpticalSensor
from starfold.sim.scenes import beads, sky

OPTICS = OpticalSensor(shot_noise=True, read_noise=20)


def check(scene, spots, flux_share=0.05):
    apart = cdist(scene.xy, [(spot.x, spot.y) for spot in spots])
    assert len(spots) == len(scene.xy) and apart.min(axis=1).max() < 0.3
    assert [spots[k].flux for k in apart.argmin(axis=1)] == pytest.approx(scene.flux, rel=flux_share)
    assert list(spots) == sorted(spots, key=lambda spot: -spot.flux) and all(
        0.5 < s.chance <= 1 for s in spots
    )


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("moduli", [(55, 58), (41, 43, 47)])
def test_each_bead_gets_its_place_and_flux(count, moduli):
    rng = np.random.default_rng(4)
    scene = beads.slide(rng, count)
    check(scene, find_spots(OPTICS.measure(scene, moduli, rng)))


def test_described_lanes_are_honoured():
    rng, lanes = np.random.default_rng(4), [Lane(58, 1.3, -0.6, 0.1, 0.5)]
    scene = beads.slide(rng, 8)
    check(scene, find_spots(replace(OPTICS, lanes=lanes).measure(scene, beads.MODULI, rng), lanes=lanes))


@pytest.mark.parametrize("kind", ["area", "row"])
def test_behind_a_gate_neither_noise_nor_remnants_are_listed(kind):
    rng = np.random.default_rng(4)
    scene, sensor = beads.slide(rng, 8), DigitalSensor(shot_noise=True, read_noise=5, gate=Gate(kind=kind))
    check(scene, find_spots(sensor.measure(sky.light(scene), beads.MODULI, rng)), 0.1)


@pytest.mark.parametrize("sensor", [OpticalSensor(), OPTICS, DigitalSensor(read_noise=5, gate=Gate())])
def test_an_empty_slide_has_none(sensor):
    assert find_spots(sensor.measure(np.zeros((800, 800)), beads.MODULI, np.random.default_rng(0))) == ()


def test_twenty_beads_are_nearly_all_found_where_srgf_finds_few():
    ours, theirs = (spots_benchmark.tally_beads(way, 20, 10, 1)[0] for way in ("starfold", "SRGF"))
    assert ours["found"] >= 190 and ours["false"] <= 3 and theirs["found"] <= 80


def test_half_a_list_is_never_given():
    rng = np.random.default_rng(0)
    crowded = OPTICS.measure(beads.slide(rng, 150), beads.MODULI, rng)
    with pytest.raises(InputError, match="time limit"):
        find_spots(crowded, time_limit_s=1e-4)


def test_lanes_of_other_moduli_are_refused():
    with pytest.raises(InputError, match="lanes at moduli 31, but the folds are at 55,58"):
        find_spots(Measurement((np.ones((55, 55)), np.ones((58, 58))), 800, 800), lanes=[Lane(31)])
