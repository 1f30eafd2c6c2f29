"""Build each bitstream, and run it flat out: ``python -m starfold.sim.board_benchmark [--sensor NAME]``.

Prints one row for each board, and exits with 1 if timing is missed, a frame is wrong, or one is dropped that
the link had room for.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from starfold import reference
from starfold.gating import AREA, Gate
from starfold.geometry import Geometry, format_moduli
from starfold.hdl.board.boards import BOARDS
from starfold.hdl.board.buffer import SPRAM_BYTES
from starfold.hdl.board.design import Design
from starfold.hdl.tools import bitstream
from starfold.hdl.tools.planning import fitted, sensor_design
from starfold.host.link import Link
from starfold.host.upload import expected_reply
from starfold.protocol import BITS_A_BYTE
from starfold.sensors.reader import PACKAGED, find_sensor
from starfold.sim.engines.board import SimulatedBoard, sky_pictures
from starfold.sim.engines.engine import compare
from starfold.sim.engines.sensors.chips import chip_for
from starfold.sim.engines.sensors.model import SensorModel, Take
from starfold.sim.engines.sensors.night import Night
from starfold.sim.scenes import flight, sky
from starfold.sim.tables import print_heading, print_row
from starfold.support.arrays import Array
from starfold.support.progress import note

GEOMETRY = Geometry(800, 800, sky.REFERENCE_MODULI)
NAMES = ("icebreaker", "ulx3s", "tangnano9k")
FRAMES = 4
#: Short enough that no sensor lengthens its frames for it.
_SHORT_EXPOSURE_S = 0.01


def run_flat_out(report: bitstream.Report) -> tuple[float, float]:
    """Frames a second, and the seconds from a frame's last pixel to its packet's last byte.

    The camera runs at the fastest pixel clock of the constraints, and every packet must be exact.
    """
    design, geometry, ended_at = report.design, GEOMETRY, []
    pictures = list(islice(sky_pictures(sky.REFERENCE_CAMERA, geometry.pixel_bits, seed=0), FRAMES))

    def camera() -> Iterator[Array]:
        for picture in pictures:
            yield picture
            ended_at.append(board.clock())

    clocks_hz = report.clock_mhz * 1e6, report.camera_clock_mhz * 1e6
    board = SimulatedBoard(design, camera(), clock_hz=clocks_hz[0], pixel_clock_hz=clocks_hz[1])
    with closing(board):
        link = Link(
            board, lambda damage: note(str(damage)), baud=design.baud, timeout_s=0.1, clock=board.clock
        )
        for frame, picture in enumerate(pictures):
            compare(bytes(link.receive()), reference.packet(picture, geometry, Gate(kind=design.gate), frame))
        return (FRAMES - 1) / (ended_at[-1] - ended_at[0]), board.clock() - ended_at[-1]


def film_flat_out(design: Design, clock_hz: float, frames: int) -> tuple[float, float]:
    """The frames a second that are folded at the sensor's full rate, by their tags, and that reach the host.

    Each packet must be the exact fold of the frame that was filmed at its time.
    """
    sensor, takes = design.sensor, {}
    assert sensor
    sensor = replace(sensor, exposure=replace(sensor.exposure, default_s=_SHORT_EXPOSURE_S))
    night = Night(0, flight.CAMERA.focal_px)

    def film(take: Take) -> Array:
        takes[take.time_s] = night(take)
        return takes[take.time_s]

    (left, top), shape = design.corner or (0, 0), design.geometry
    model, times_s = SensorModel(chip_for(sensor), film), []
    with closing(SimulatedBoard(replace(design, sensor=sensor), sensor=model, clock_hz=clock_hz)) as board:
        link = Link(board, lambda damage: note(str(damage)), baud=design.baud, timeout_s=1, clock=board.clock)
        for _ in range(frames):
            packet = link.receive()
            assert packet.tag
            nearest = np.abs(np.array(list(takes)) - packet.tag.time_s).argmin()
            picture = list(takes.values())[nearest][top : top + shape.height, left : left + shape.width]
            compare(bytes(packet), expected_reply(picture, packet))
            times_s.append((packet.tag.time_s, board.clock()))
    folded_rate, received_rate = (frames - 1) / np.subtract(times_s[-1], times_s[0])
    return folded_rate, received_rate


def _default_row(report: bitstream.Report) -> tuple[dict[str, str], bool]:
    rate, latency_s = run_flat_out(report)
    return {
        "Gate": str(report.design.gate),
        "Frames/s": f"{rate:.1f}",
        "Latency": f"{1e3 * latency_s:.1f} ms",
    }, True


def _sensor_row(report: bitstream.Report) -> tuple[dict[str, str], bool]:
    design, clock_hz = report.design, report.clock_mhz * 1e6
    assert design.sensor
    sensor_rate = 1 / design.sensor.row_s(clock_hz) / design.sensor.picture.frame_rows
    link_rate = design.baud / BITS_A_BYTE / design.geometry.measurements / design.geometry.word_bytes
    unhindered = replace(design, baud=int(clock_hz / 2), least_buffer_bytes=FRAMES * design.buffer_bytes)
    folded_rate, _ = film_flat_out(unhindered, clock_hz, FRAMES)
    _, received_rate = film_flat_out(design, clock_hz, 2 * FRAMES)
    row = {
        "Moduli": format_moduli(design.geometry.moduli),
        "Sensor's clock, MHz": f"{report.sensor_clock_mhz:g}",
        "Sensor, frames/s": f"{sensor_rate:.1f}",
        "Folded": f"{folded_rate:.1f}",
        "Received": f"{received_rate:.1f}",
    }
    # The header, the escapes and the CRC take a few hundredths of the link.
    return row, folded_rate > 0.99 * sensor_rate and received_rate > 0.95 * min(sensor_rate, link_rate)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sensor", choices=PACKAGED, help="build for this sensor (default: 800x800 at 26,31)"
    )
    parser.add_argument("--board", choices=NAMES, action="append", help="only this one; repeatable")
    args, status = parser.parse_args(arguments), 0
    for number, name in enumerate(args.board or NAMES):
        board = BOARDS[name]
        design = Design(GEOMETRY, AREA, least_buffer_bytes=SPRAM_BYTES * board.has_spram)
        design = fitted(board, design, Gate(), keeps_moduli=True)
        with tempfile.TemporaryDirectory() as folder:
            chosen = sensor_design(board, find_sensor(args.sensor)) if args.sensor else design
            report = bitstream.build(name, chosen, Path(folder))
        rates, keeps_up = (_sensor_row if args.sensor else _default_row)(report)
        status |= report.bitstream is None or not keeps_up
        row = {
            "Board": f"`{name}`",
            "LUTs": f"{report.luts:,}",
            "Block RAMs": str(report.block_rams),
            "Clock, MHz": f"{report.clock_mhz:g} ({report.fmax_mhz:.0f})",
            "Pixel clock, MHz": f"{report.camera_clock_mhz:g} ({report.camera_fmax_mhz:.0f})",
            "Hold violations": str(report.hold_violations),
            **rates,
        }
        if not number:
            print_heading(*row)
        print_row(*row.values())
    return status


if __name__ == "__main__":
    sys.exit(main())
