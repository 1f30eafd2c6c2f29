"""The speed of the simulated gateware: ``python -m starfold.sim.simulator_benchmark``.

Folds 800×800 skies in the compiled simulator, and a strip in Amaranth's for comparison, by processor time.
Exits with 1 if the compiled simulator misses a target.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from starfold import reference
from starfold.gating import AREA, ROW, Gate
from starfold.geometry import Geometry
from starfold.sim.engines import compiled, engine, interpreted
from starfold.sim.scenes import sky
from starfold.support.arrays import Array

GEOMETRY = Geometry(800, 800, sky.REFERENCE_MODULI, 16)
TARGET_PIXELS_PER_S = 2e6
_TARGETS = {ROW: TARGET_PIXELS_PER_S, AREA: 3e6}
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
    print(f"compiled, linear: {pixels_per_s(compiled.simulate, picture, None, 9) / 1e6:.1f} Mpixel/s")
    speeds = {kind: pixels_per_s(compiled.simulate, picture, Gate(kind=kind), 9) for kind in _TARGETS}
    for kind, speed in speeds.items():
        print(f"compiled, {kind} gate: {speed / 1e6:.1f} Mpixel/s, target {_TARGETS[kind] / 1e6:g}")
    slow = pixels_per_s(interpreted.simulate, picture[:_STRIP_ROWS], Gate(), 1)
    print(f"Amaranth, row gate: {slow:,.0f} pixel/s, {speeds[ROW] / slow:,.0f} times slower")
    return int(any(speed < _TARGETS[kind] for kind, speed in speeds.items()))


if __name__ == "__main__":
    sys.exit(main())
