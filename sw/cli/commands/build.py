"""``starfold build``: a bitstream for a board."""

import argparse
from pathlib import Path

from starfold.cli import options
from starfold.geometry import Geometry, check_size, smallest_moduli
from starfold.hdl.board.boards import BOARDS
from starfold.support.progress import note
from starfold.support.text import one_line

HELP = "build a bitstream for a board, and load it"
EXAMPLE = "starfold build icebreaker -o build --program"

#: The paper's camera and moduli.
DEFAULT_GEOMETRY = Geometry(800, 800, (26, 31))


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("board", type=str.lower, choices=BOARDS, metavar="BOARD", help=", ".join(BOARDS))
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="for the bitstream and report.json")
    add("--program", action="store_true", help="load the bitstream with openFPGALoader")
    add_geometry(parser)
    add("--gate", action=argparse.BooleanOptionalAction, default=True, help="build the gate in (default: on)")
    add("--baud", type=options.whole(300), metavar="N", help="the UART's rate (default: 3000000)")
    add("--constraints", type=Path, metavar="FILE", help="your own pins and clocks, in place of the board's")
    add = parser.add_argument_group("the camera's polarities").add_argument
    add("--invert-pclk", action="store_true", help="read the pins as pclk falls")
    add("--invert-href", action="store_true", help="href is low for a pixel")
    add("--invert-vsync", action="store_true", help="vsync is low between frames, as a frame-valid is")


def add_geometry(parser: argparse._ActionsContainer) -> None:
    """The options that ``chosen_geometry`` takes."""
    add = parser.add_argument
    add("--size", type=options.size, metavar="WxH", help="of the camera's frames (default: 800x800)")
    add("--moduli", type=options.moduli, metavar="P,Q[,R...]", help="(default: 26,31, or the smallest pair)")
    add("--pixel-bits", type=options.whole(8, 16), metavar="B", help="from 8 to 16 (default: 12)")


def chosen_geometry(
    size: tuple[int, int] | None, moduli: tuple[int, ...] | None, pixel_bits: int | None
) -> Geometry:
    """The default, with whatever was chosen. A size of the user's own takes the smallest moduli."""
    default = DEFAULT_GEOMETRY
    width, height = size or (default.width, default.height)
    check_size(width, height)
    moduli = moduli or (smallest_moduli(width, height) if size else default.moduli)
    return Geometry(width, height, moduli, pixel_bits or default.pixel_bits)


def run(args: argparse.Namespace) -> int:
    from starfold.hdl.board.dvp import Polarity
    from starfold.hdl.board.system import Design
    from starfold.hdl.tools import bitstream
    from starfold.protocol import DEFAULT_BAUD

    polarity = Polarity(args.invert_pclk, args.invert_href, args.invert_vsync)
    geometry = chosen_geometry(args.size, args.moduli, args.pixel_bits)
    design = Design(geometry, args.gate, args.baud or DEFAULT_BAUD, polarity)
    if args.program:
        bitstream.loader()
    report = bitstream.build(args.board, design, args.output, args.constraints)
    clocks = (
        f"system clock {report.clock_mhz:g} MHz (at most {report.fmax_mhz:g}), "
        f"pixel clock {report.camera_clock_mhz:g} MHz (at most {report.camera_fmax_mhz:g})"
    )
    if report.bitstream is None:
        note(f"timing is missed, so there is no bitstream: {clocks}; see {args.output / 'nextpnr.log'}")
        return 1
    path = args.output / report.bitstream
    print(f"{one_line(str(path))}: {report.luts:,} LUTs, {report.block_rams} block RAMs, {clocks}")
    if args.program:
        bitstream.program(args.board, path)
        note(f"loaded {path}")
    return 0
