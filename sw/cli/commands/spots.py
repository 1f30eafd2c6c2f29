"""``starfold spots``: the places and fluxes of a frame's spots, with no catalogue."""

import argparse
import csv
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.progress import note, progress
from starfold.support.text import as_cell, one_line

if TYPE_CHECKING:
    from starfold.cli.inputs import Failure, Frame
    from starfold.solution import Spot

HELP = "list the spots in pictures, .sfm recordings or .npz folds, with no catalogue"
EXAMPLE = "starfold spots beads.npz --json --plot beads.png"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a picture, a video, a .sfm or an .npz")
    add("--plot", type=Path, metavar="FILE", help="the first frame's recovered picture, and its folds")
    add("--time-limit", type=options.number(0), metavar="SECONDS", help="for each frame (default: 10)")
    options.add_style(parser, "spot")
    group = parser.add_argument_group("the sensor")
    group.add_argument("--camera", type=Path, metavar="FILE", help="a camera file, for its lanes and spots")
    options.add_light(group)
    options.add_folding(parser)


def run(args: argparse.Namespace) -> int:
    from starfold.cli.inputs import Failure
    from starfold.solution import Spot
    from starfold.support.outputs import check_outputs
    from starfold.support.seals import Kind

    inputs = [*args.inputs, args.camera, args.dark, args.flat]
    check_outputs([(args.plot, Kind.PLOT)], inputs, overwrite=args.overwrite)
    if args.plot:
        from starfold.files.plots import check_plot_name, plot_spots

        check_plot_name(args.plot)
    if args.style == "csv":
        print("input", "frame", *Spot._fields, sep=",")
    status, first = 0, None
    with progress("finding spots", unit=" frames") as bar:
        for source, spots in _found(args):
            if sys.stdout.isatty():
                bar.clear()
            if isinstance(source, Failure):
                note(source.reason)
                status = max(status, source.status)
            else:
                first = first or (source, spots)
            _show(args.style, source, spots)
            sys.stdout.flush()
            bar.update()
    if args.plot and first:
        plot_spots(args.plot, first[0].name, first[0].measurement, first[1])
    return status


def _found(args: argparse.Namespace) -> Iterator[tuple["Frame | Failure", tuple["Spot", ...]]]:
    from starfold.cli.backdrops import Backdrops
    from starfold.cli.inputs import Failure, read_frames
    from starfold.cli.optics import noted_camera
    from starfold.measurement import check_camera
    from starfold.spots.finder import TIME_LIMIT_S, find_spots

    camera, backdrops = args.camera and noted_camera(args.camera), Backdrops(args)
    for frame in read_frames(args.inputs, args):
        if isinstance(frame, Failure):
            yield frame, ()
            continue
        try:
            if camera:
                check_camera(frame.measurement, camera)
            spots = find_spots(
                frame.measurement,
                dark=backdrops.dark(frame),
                flat=backdrops.flat(frame),
                psf_sigma=args.psf_sigma or (camera.psf_sigma if camera else None),
                lanes=camera.lanes if camera else (),
                time_limit_s=args.time_limit or TIME_LIMIT_S,
            )
        except InputError as error:
            yield Failure(frame.input, f"{frame.name}: {error}", frame.number), ()
        else:
            yield frame, spots


def _show(style: str | None, source: "Frame | Failure", spots: tuple["Spot", ...]) -> None:
    from starfold.cli.inputs import Failure

    if style == "json":
        outcome = (
            {"status": "error", "reason": source.reason} if isinstance(source, Failure) else {"status": "ok"}
        )
        listed = [spot._asdict() for spot in spots]
        print(json.dumps({"input": source.input, "frame": source.number, **outcome, "spots": listed}))
    elif style == "csv":
        rows = ((as_cell(source.input), source.number, *spot) for spot in spots)
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    elif not isinstance(source, Failure):
        print(f"{one_line(source.name)}: {len(spots)} spot{'s' * (len(spots) != 1)}")
        for spot in spots:
            print(f"  x {spot.x:8.2f}  y {spot.y:8.2f}  flux {spot.flux:<10.5g}  chance {spot.chance:.2f}")
