"""Each gate's arithmetic against its reference, on pictures too tall and too many for the cocotb benches."""

import numpy as np
import pytest

from starfold import reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.sim.engines import compiled
from starfold.sim.engines.engine import compare


def scenery(rng, geometry):
    """A tilted mosaic with noise, and patches, lines and spots of any size and brightness."""
    full, shape = (1 << geometry.pixel_bits) - 1, (geometry.height, geometry.width)
    y, x = np.indices(shape)
    level = full / 2 ** rng.uniform(1, 8)
    picture = level * (rng.random((2, 2))[y % 2, x % 2] + rng.uniform(-1, 1) * (x + y) / sum(shape))
    picture += rng.normal(0, level / 2 ** rng.uniform(1, 7), shape)
    for _ in range(rng.choice([5, 40, 400])):
        top, left = rng.integers(-3, shape)
        height, width = 2 + rng.geometric(rng.choice([0.5, 0.5, 0.02], 2))
        slope = rng.choice([0, rng.normal()])
        for row in range(max(top, 0), min(top + height, shape[0])):
            start = round(left + slope * (row - top))
            picture[row, max(start, 0) : max(start + width - 1, 0)] += full / 1.5 ** (height * width % 13)
    return np.rint(picture).clip(0, full).astype(int)


@pytest.mark.parametrize(
    ("kind", "count", "width", "bits"),
    [
        ("area", 1, 159, 8),
        pytest.param("area", 1, 128, 16, marks=pytest.mark.slow),
        pytest.param("area", 2, 162, 12, marks=pytest.mark.slow),
        pytest.param("area", 4, 208, 16, marks=pytest.mark.slow),
        pytest.param("area", 4, 236, 8, marks=pytest.mark.slow),
        pytest.param("row", 4, 64, 12, marks=pytest.mark.slow),
    ],
)
def test_varied_scenery_is_gated_exactly(kind, count, width, bits):
    geometry, rng = Geometry(width, 150, (23, 24), bits), np.random.default_rng(width)
    model = compiled.core_model(geometry, gate=kind, pixels_per_clock=count)
    kept = 0
    for number in range(48):
        picture = scenery(rng, geometry)
        gate = Gate(None if number % 4 else 1 << rng.integers(bits).item(), kind=kind)
        core = compiled.Simulation(model, geometry, gate, pixels_per_clock=count)
        core.send(picture)
        compare(core.receive(), expected := reference.packet(picture, geometry, gate))
        kept += expected.folds[0].any()
    assert kept >= 24
