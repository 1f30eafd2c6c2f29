"""How the commands' time and memory grow with their input: ``python -m starfold.sim.scaling_benchmark``.

Each figure is the processor time and peak resident memory of a real command in a process of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from starfold import reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.sim.scenes import sky
from starfold.sim.tables import print_heading, print_row

#: A child starts with its parent's peak memory, so a small go-between starts the command and reports on it.
_GO_BETWEEN = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""
#: The time limit is by the clock, and would end a search early on a busy machine.
_SOLVE = ("--fov", 4.58, "--json", "--time-limit", 60)
_RSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def measure(*arguments: object, repeats: int = 1) -> Cost:
    """The cheapest of ``repeats`` runs of a ``starfold`` command, which must succeed."""
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, "-m", "starfold.cli", *map(str, arguments)]
    costs = []
    for _ in range(repeats):
        output = subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        status, seconds, peak = map(float, output.split())
        if status:
            raise RuntimeError(f"starfold {arguments[0]} ended with status {status:g}")
        costs.append(Cost(seconds, peak * _RSS_BYTES / 1e6))
    return min(costs, key=lambda cost: cost.seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10_000, help="in the long recording")
    parser.add_argument("--megapixels", type=float, default=64, help="in the largest picture")
    parser.add_argument("--engine", default="gateware", help="what folds the pictures")
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    counts = sky.digitise(sky.expose(sky.light(sky.scene(rng)), rng), rng).astype(np.uint16)
    packet = reference.packet(counts, Geometry(800, 800, sky.REFERENCE_MODULI, 16), Gate())

    print_heading("Command", "Input", "Processor time", "Peak memory")
    _row("--help", "", measure("--help", repeats=5))
    with tempfile.TemporaryDirectory() as folder:
        recording, picture = Path(folder, "night.sfm"), Path(folder, "sky.tif")
        for frames in (1, args.frames // 10, args.frames):
            with recording.open("wb") as file:
                file.writelines(bytes(replace(packet, frame=number)) for number in range(frames))
            cost = measure("solve", recording, *_SOLVE, "--track", repeats=4 if frames == 1 else 1)
            _row("solve --track", f"`.sfm`, {frames:,} frame{'s' * (frames > 1)}", cost)
        for megapixels in (args.megapixels / 100, args.megapixels / 10, args.megapixels):
            side = round(1000 * megapixels**0.5)
            measure("render", "--size", f"{side}x{side}", "--fov", 4.58, "--psf-sigma", 1, "-o", picture)
            # The first run builds the simulator for this size.
            cost = measure("solve", picture, *_SOLVE, "--engine", args.engine, repeats=2)
            _row("solve", f"16-bit TIFF, {megapixels:g} Mpx", cost)


def _row(command: str, what: str, cost: Cost) -> None:
    print_row(f"`{command}`", what, f"{cost.seconds:.2f} s", f"{cost.megabytes:,.0f} MB")


if __name__ == "__main__":
    main()
