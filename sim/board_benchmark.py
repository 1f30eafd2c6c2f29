"""Build each default bitstream, and run it flat out: ``python -m starfold.sim.board_benchmark``.

Prints one row for each board, and exits with 1 if timing is missed or a frame is dropped or wrong.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

from starfold import reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.hdl.board.system import Design
from starfold.hdl.tools import bitstream
from starfold.host.link import Link
from starfold.sim.engines.board import SimulatedBoard, sky_pictures
from starfold.sim.engines.engine import compare
from starfold.sim.scenes import sky
from starfold.support.arrays import Array
from starfold.support.progress import note

DESIGN = Design(Geometry(800, 800, sky.REFERENCE_MODULI))
NAMES = ("icebreaker", "ulx3s", "tangnano9k")
FRAMES = 4


def run_flat_out(report: bitstream.Report) -> tuple[float, float]:
    """Frames a second, and the seconds from a frame's last pixel to its packet's last byte.

    The camera runs at the fastest pixel clock of the constraints, and every packet must be exact.
    """
    geometry, ended_at = DESIGN.geometry, []
    pictures = list(islice(sky_pictures(sky.REFERENCE_CAMERA, geometry.pixel_bits, seed=0), FRAMES))

    def camera() -> Iterator[Array]:
        for picture in pictures:
            yield picture
            ended_at.append(board.clock())

    clocks_hz = report.clock_mhz * 1e6, report.camera_clock_mhz * 1e6
    board = SimulatedBoard(DESIGN, camera(), clock_hz=clocks_hz[0], pixel_clock_hz=clocks_hz[1])
    with closing(board):
        link = Link(
            board, lambda damage: note(str(damage)), baud=DESIGN.baud, timeout_s=0.1, clock=board.clock
        )
        for frame, picture in enumerate(pictures):
            compare(bytes(link.receive()), reference.packet(picture, geometry, Gate(), frame))
        return (FRAMES - 1) / (ended_at[-1] - ended_at[0]), board.clock() - ended_at[-1]


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Board | LUTs | Block RAMs | Clock, MHz | Pixel clock, MHz | Frames/s | Latency |")
    print("|---" * 7 + "|")
    status = 0
    for name in NAMES:
        with tempfile.TemporaryDirectory() as folder:
            report = bitstream.build(name, DESIGN, Path(folder))
        rate, latency_s = run_flat_out(report)
        status |= report.bitstream is None
        print(
            f"| `{name}` | {report.luts:,} | {report.block_rams} "
            f"| {report.clock_mhz:g} ({report.fmax_mhz:.0f}) "
            f"| {report.camera_clock_mhz:g} ({report.camera_fmax_mhz:.0f}) "
            f"| {rate:.1f} | {1e3 * latency_s:.1f} ms |",
            flush=True,
        )
    return status


if __name__ == "__main__":
    sys.exit(main())
