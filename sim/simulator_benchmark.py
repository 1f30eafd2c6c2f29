"""The speed of the simulated gateware: ``python -m starfold.sim.simulator_benchmark``.

Folds 800×800 skies in the compiled simulator, and a strip in Amaranth's for comparison, by processor time.
Exits with 1 if the compiled simulator misses its target.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from starfold import reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.sim.engines import compiled, engine, interpreted
from starfold.sim.scenes import sky
from starfold.support.arrays import Array

GEOMETRY = Geometry(800, 800, sky.REFERENCE_MODULI, 16)
TARGET_PIXELS_PER_S = 2e6
_STRIP_ROWS = 25

Simulate = Callable[[Array, Geometry, Gate | None], bytes]


def pixels_per_s(simulate: Simulate, picture: Array, gate: Gate | None, repeats: int) -> float:
    """The median speed from reset to the packet's last byte, which must be exact."""
    geometry, seconds = replace(GEOMETRY, height=len(picture)), []
    for _ in range(repeats):
        start = time.process_time()
        wire = simulate(picture, geometry, gate)
        seconds.append(time.process_time() - start)
        engine.compare(wire, reference.packet(picture, geometry, gate))
    return picture.size / float(np.median(seconds))


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rng = np.random.default_rng(0)
    picture = sky.digitise(sky.expose(sky.light(sky.scene(rng)), rng), rng).astype(np.uint16)
    linear, gated = (pixels_per_s(compiled.simulate, picture, gate, 9) for gate in (None, Gate()))
    slow = pixels_per_s(interpreted.simulate, picture[:_STRIP_ROWS], Gate(), 1)
    print(f"compiled, linear: {linear / 1e6:.1f} Mpixel/s")
    print(f"compiled, gated:  {gated / 1e6:.1f} Mpixel/s, {gated / TARGET_PIXELS_PER_S:.1f} times the target")
    print(f"Amaranth, gated:  {slow:,.0f} pixel/s, {gated / slow:,.0f} times slower")
    return int(gated < TARGET_PIXELS_PER_S)


if __name__ == "__main__":
    sys.exit(main())
