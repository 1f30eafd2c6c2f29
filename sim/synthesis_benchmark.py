"""Place and route the core: ``python -m starfold.sim.synthesis_benchmark [DESIGN...]``.

Prints one row for each design, as the median of three seeds, and exits with 1 if a target is missed.
Latency and frame rate come from the clocks that the same Verilog takes in simulation.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np

from starfold.errors import InputError
from starfold.gating import AREA, ROW, Gate, GateKind
from starfold.geometry import Geometry
from starfold.hdl.tools import flow
from starfold.hdl.tools.registered import Registered
from starfold.hdl.tools.verilog import AxiCore, convert
from starfold.sim.engines import compiled
from starfold.sim.tables import print_heading, print_row
from starfold.support.progress import note, progress

GEOMETRY = Geometry(800, 800, (26, 31), 12)
SEEDS = (1, 2, 3)
#: By default the placer puts wire length first, and strands some registers far from their block RAM.
OPTIONS = ("--placer-heap-timingweight", "40")


@dataclass(frozen=True)
class Design:
    """A core on an FPGA, and its targets."""

    part: flow.Part
    gate: GateKind | None = None
    pixels_per_clock: int = 1
    least_mhz: float = 0
    most_luts: float = math.inf
    least_megapixels_per_s: float = 0


DESIGNS = {
    "up5k": Design(flow.UP5K, least_mhz=70, most_luts=1000),
    "up5k-gate": Design(flow.UP5K, gate=ROW, least_mhz=48),
    "up5k-area": Design(flow.UP5K, gate=AREA, least_mhz=48),
    "ecp5": Design(flow.ECP5, least_mhz=125),
    "ecp5-gate": Design(flow.ECP5, gate=ROW, least_mhz=100),
    "ecp5-area": Design(flow.ECP5, gate=AREA, least_mhz=100),
    "ecp5-gate-4": Design(flow.ECP5, gate=ROW, pixels_per_clock=4, least_megapixels_per_s=400),
    "ecp5-area-4": Design(flow.ECP5, gate=AREA, pixels_per_clock=4, least_megapixels_per_s=400),
    "ecp5-16": Design(flow.ECP5, pixels_per_clock=16, least_megapixels_per_s=1500),
    "ecp5-24": Design(flow.ECP5, pixels_per_clock=24, least_megapixels_per_s=2000),
}


@dataclass(frozen=True)
class Result:
    """``latency`` is the clocks from a last pixel to its packet's end, and ``period`` from frame to frame."""

    placements: list[flow.Placement]
    latency: int
    period: int

    @property
    def mhz_by_seed(self) -> list[float]:
        return [min(placement.fmax_mhz.values()) for placement in self.placements]

    @property
    def mhz(self) -> float:
        return median(self.mhz_by_seed)

    @property
    def luts(self) -> float:
        return median(placement.luts for placement in self.placements)

    @property
    def megapixels_per_s(self) -> float:
        """Sustained, with the read-out between frames."""
        return self.mhz * GEOMETRY.pixels / self.period

    def meets(self, design: Design) -> bool:
        return (
            self.mhz >= design.least_mhz
            and self.luts <= design.most_luts
            and self.megapixels_per_s >= design.least_megapixels_per_s
        )


def place(design: Design, folder: Path, seeds: Sequence[int]) -> list[flow.Placement]:
    core = AxiCore(GEOMETRY, gate=design.gate, pixels_per_clock=design.pixels_per_clock)
    (folder / "top.v").write_text(convert(Registered(core), "top"))
    placements = []
    with progress("placing and routing", len(seeds), "seed") as bar:
        flow.synthesise(design.part, folder, "top.v", "top")
        for seed in seeds:
            placements.append(flow.place_and_route(design.part, folder, *OPTIONS, seed=seed))
            bar.update()
    return placements


def count_clocks(design: Design) -> tuple[int, int]:
    """The latency and the period, for frames of noise that follow each other as closely as they can."""
    count = design.pixels_per_clock
    model = compiled.core_model(GEOMETRY, gate=design.gate, pixels_per_clock=count)
    core = compiled.Simulation(
        model, GEOMETRY, Gate(kind=design.gate) if design.gate else None, pixels_per_clock=count
    )
    shape = GEOMETRY.height, GEOMETRY.width
    picture = np.random.default_rng(0).integers(1 << GEOMETRY.pixel_bits, size=shape)
    core.send(picture)
    first_end = core.clock
    core.send(picture)
    second_end = core.clock
    core.receive()
    return core.clock - second_end, second_end - first_end


def measure(design: Design, seeds: Sequence[int] = SEEDS) -> Result:
    with tempfile.TemporaryDirectory(prefix="starfold-") as folder:
        return Result(place(design, Path(folder), seeds), *count_clocks(design))


def describe(name: str, result: Result) -> dict[str, str]:
    """One row of the table, by heading."""
    seeds = ", ".join(f"{mhz:.1f}" for mhz in result.mhz_by_seed)
    return {
        "Design": f"`{name}`",
        "LUTs": f"{result.luts:,.0f}",
        "Block RAMs": str(result.placements[0].block_rams),
        "MHz (each seed)": f"{result.mhz:.1f} ({seeds})",
        "Latency, clocks": f"{result.latency:,}",
        "Clocks a frame": f"{result.period:,}",
        "Frames/s": f"{result.mhz * 1e6 / result.period:,.0f}",
        "Mpixel/s": f"{result.megapixels_per_s:,.0f}",
        "Target": "met" if result.meets(DESIGNS[name]) else "missed",
    }


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=f"{', '.join(DESIGNS)} (default: all)")
    names = parser.parse_args(arguments).designs or list(DESIGNS)
    for name in set(names) - set(DESIGNS):
        parser.error(f"there is no design {name!r}; choose from {', '.join(DESIGNS)}")
    met: list[bool] = []
    for name in names:
        try:
            result = measure(DESIGNS[name])
        except InputError as error:
            note(str(error))
            return 2
        row = describe(name, result)
        if not met:
            print_heading(*row)
        print_row(*row.values())
        met.append(result.meets(DESIGNS[name]))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
