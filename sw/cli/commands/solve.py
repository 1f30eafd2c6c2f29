"""``starfold solve``: pictures and measurements to attitudes."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from starfold.cli import options
from starfold.support.progress import note, progress

if TYPE_CHECKING:
    from starfold.cli.solving import Result
    from starfold.files.aem import Ephemeris

HELP = "find the attitude of pictures, .sfm recordings or .npz folds"
EXAMPLE = "starfold solve sky.png --plot solved.png"
#: A WCS that misses the solution by more than this gets a note.
_WCS_CLOSE_PX = 0.05


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a picture, a video, a .sfm or an .npz")
    options.add_camera(parser)
    options.add_folding(parser)
    options.add_solving(parser)
    parser.add_argument(
        "--interval",
        type=options.number(1e-6, 1e6, closed=True),
        metavar="SECONDS",
        help="between frames whose times are missing or coarse, for their rate and for --aem",
    )
    add = parser.add_argument_group("files to write").add_argument
    add("--plot", type=Path, metavar="FILE", help="the first solved frame's folds, residuals and stars")
    add("--wcs", type=Path, metavar="FILE", help="the first solved frame's FITS WCS")
    add("--aem", type=Path, metavar="FILE", help="every solved frame, as a CCSDS attitude ephemeris")


def run(args: argparse.Namespace) -> int:
    from starfold.cli.inputs import read_frames
    from starfold.cli.report import Report
    from starfold.cli.solving import Result, Solver
    from starfold.files.aem import Ephemeris
    from starfold.support.outputs import check_outputs
    from starfold.support.seals import Kind

    outputs = (args.plot, Kind.PLOT), (args.wcs, Kind.WCS), (args.aem, Kind.AEM)
    check_outputs(outputs, [*args.inputs, args.camera, args.dark, args.flat], overwrite=args.overwrite)
    if args.plot:
        from starfold.files.plots import check_plot_name

        check_plot_name(args.plot)
    options.chosen_gate(args)
    solver, report = Solver(args), Report(args.style)
    ephemeris = Ephemeris()
    shown: Result | None = None
    richest: Result | None = None
    tried = 0
    with progress("solving", unit=" frames") as bar:
        for frame in read_frames(args.inputs, args):
            result = solver.solve(frame)
            if sys.stdout.isatty():
                bar.clear()
            report.show(result)
            bar.update()
            if isinstance(result, Result):
                if args.aem:
                    stamp, correction = result.stamp, result.correction
                    ephemeris.add(
                        result.solution,
                        stamp.epoch,
                        stamp.assumptions,
                        room_s=stamp.room_s,
                        correction=correction,
                    )
                tried += 1
                if not shown or result.solution.solved > shown.solution.solved:
                    shown = result
                if result.frame.number is not None and (
                    not richest or result.solution.spots > richest.solution.spots
                ):
                    richest = result
    if shown and not shown.solution.solved and richest and (hint := solver.hint(richest)):
        note(f"{richest.frame.name}: {hint}")
    if shown:
        _write_files(args, shown, ephemeris)
        if tried > 1 and shown.solution.solved:
            for path in filter(None, (args.plot, args.wcs)):
                note(f"{path}: shows the first frame that was solved, {shown.frame.name}")
    return report.status


def _write_files(args: argparse.Namespace, shown: "Result", ephemeris: "Ephemeris") -> None:
    """``shown`` is the first frame that was solved, or failing that the first that was tried."""
    frame, solution, picture = shown.frame, shown.solution, shown.frame.picture
    if args.plot:
        from starfold.files.plots import plot_solution

        plot_solution(args.plot, frame.name, frame.measurement, solution, picture.counts if picture else None)
    if not solution.solved:
        for path in filter(None, (args.wcs, args.aem)):
            note(f"{path}: not written, since no frame was solved")
        return
    if args.wcs:
        from starfold.files.wcs import write_wcs

        if (miss_px := write_wcs(args.wcs, solution, flipped=frame.flipped)) > _WCS_CLOSE_PX:
            note(f"{args.wcs}: its polynomials follow this lens only to within {miss_px:.2g} px")
    if args.aem:
        ephemeris.write(args.aem)
        for assumption in ephemeris.assumptions:
            note(f"{args.aem}: {assumption}")
