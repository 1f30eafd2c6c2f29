import numpy as np
import pytest

from starfold import reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.sim.engines import compiled, engine

PAPER = Geometry(800, 800, (26, 31), 12)


def wire_of(pictures, geometry, gate=None):
    return b"".join(bytes(reference.packet(picture, geometry, gate, n)) for n, picture in enumerate(pictures))


@pytest.mark.parametrize("count", [1, pytest.param(16, marks=pytest.mark.slow)])
def test_full_frames_give_the_same_bytes_at_any_pixels_a_clock(count):
    pictures = [np.full((800, 800), 4095), np.random.default_rng(0).integers(4096, size=(800, 800))]
    model = compiled.core_model(PAPER, gate=None, pixels_per_clock=count)
    core, ends = compiled.Simulation(model, PAPER, None, pixels_per_clock=count), []
    for picture in pictures:
        core.send(picture)
        ends.append(core.clock)
    assert core.receive() == wire_of(pictures, PAPER)
    assert 0 < ends[1] - ends[0] - PAPER.pixels // count < 3.1 * PAPER.measurements


def test_the_gates_threshold_follows_the_noise_to_both_its_limits():
    """Dark rows, noise of each strength, and full-scale specks, which drive the level past full scale."""
    rng, geometry = np.random.default_rng(0), Geometry(800, 800, (26, 31), 12)
    picture = rng.integers(4096, size=(800, 800)) >> np.repeat([12, 9, 2, 12, 5, 0, 7, 12], 100)[:, None]
    picture[300:400] = 4095 * (rng.random((100, 800)) < 0.2)
    picture[400:, 300:303] = 4095
    engine.compare(compiled.simulate(picture, geometry, Gate()), reference.packet(picture, geometry, Gate()))


def test_frame_numbers_carry_beyond_16_bits():
    geometry, picture = Geometry(1, 1, (2, 3), 8), np.array([[7]])
    core = compiled.Simulation(compiled.core_model(geometry, gate=None), geometry, None)
    for _ in range(65_538):
        core.send(picture)
    last = b"".join(bytes(reference.packet(picture, geometry, frame=n)) for n in range(65_534, 65_538))
    assert core.receive().endswith(last)
