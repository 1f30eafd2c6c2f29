import numpy as np
import pytest
from amaranth.sim import Simulator

from starfold import gating, reference
from starfold.geometry import Geometry
from starfold.hdl.gates.row_noise import NoiseLevel


def simulate(above, bits):
    """The threshold that each pixel meets."""
    height, width = above.shape
    noise, seen = NoiseLevel(Geometry(width, height, (26, 31), bits)), np.zeros(above.shape, int)

    async def bench(sim):
        for (y, x), value in np.ndenumerate(above):
            sim.set(noise.above, [int(value)])
            sim.set(noise.last, x == width - 1)
            seen[y, x] = sim.get(noise.threshold)
            await sim.tick()

    simulator = Simulator(noise)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


@pytest.mark.parametrize(("width", "bits"), [(16, 8), (70, 12), (64, 16)])
def test_the_threshold_rises_holds_and_sinks_as_the_reference_does(width, bits):
    rng, full = np.random.default_rng(width), (1 << bits) - 1
    above = rng.integers(0, 4, (230, width))
    above[2:5, 3:5] = above[40:100, -2:] = above[150:152, :2] = full
    above[110:120, [0, -1]] = above[200:210, 5] = full
    above[220:] = rng.integers(0, full + 1, (10, width))
    assert (simulate(above, bits) == reference.thresholds(above, bits)[:, None]).all()


def test_spots_raise_the_threshold_for_a_while_and_hot_pixels_do_not():
    above = np.random.default_rng(1).integers(0, 20, (300, 640))
    calm = reference.thresholds(above, 12)[50:].max()
    above[100:120, 50] = 4000
    assert reference.thresholds(above, 12)[50:].max() < 1.2 * calm
    above[100:120, 51] = 4000
    crowded = reference.thresholds(above, 12)
    assert crowded[121] == crowded[119 + gating.HOLD_ROWS] > 2 * calm
    assert crowded[-1] < 1.2 * calm
