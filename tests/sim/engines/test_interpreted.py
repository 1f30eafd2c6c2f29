"""Many more geometries than the cocotb benches can compile."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from starfold import reference
from starfold.gating import MIN_WIDTH, Gate
from starfold.geometry import Geometry
from starfold.sim.engines import engine, interpreted


@settings(max_examples=25)
@given(
    width=st.integers(1, 30),
    height=st.integers(1, 12),
    moduli=st.sampled_from([(2, 3, 5), (4, 9), (6, 5), (11, 3), (7, 2, 3), (4, 3, 5, 7)]),
    bits=st.integers(8, 16),
    gate=st.sampled_from([None, Gate(kind="row"), Gate(40, kind="row")]),
)
@example(width=27, height=27, moduli=(26, 31), bits=8, gate=None)  # the last pixel is in the first bucket
@example(width=16, height=1, moduli=(4, 9), bits=8, gate=Gate(40, kind="row"))
def test_any_geometry_is_exact(width, height, moduli, bits, gate):
    geometry, gate = Geometry(width, height, moduli, bits), gate if width >= MIN_WIDTH else None
    picture = np.random.default_rng(width).integers(1 << bits, size=(height, width))
    engine.compare(interpreted.simulate(picture, geometry, gate), reference.packet(picture, geometry, gate))
