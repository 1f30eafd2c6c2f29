"""``starfold fold``: pictures to a measurement file."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.progress import note, progress
from starfold.support.text import one_line

if TYPE_CHECKING:
    from starfold.cli.inputs import Frame

HELP = "fold a picture into a measurement, .sfm or .npz"
EXAMPLE = "starfold fold sky.png -o sky.sfm"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pictures", nargs="+", metavar="PICTURE", help="several, or a video, make one .sfm recording"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="a .sfm or .npz file")
    options.add_folding(parser)


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from starfold.cli.report import describe_fold
    from starfold.files.npz import write_npz
    from starfold.support.outputs import check_outputs
    from starfold.support.seals import Kind, remembered

    suffix = args.output.suffix.lower()
    if suffix not in (".sfm", ".npz"):
        raise InputError(f"{args.output}: the name must end in .sfm or .npz")
    check_outputs([(args.output, Kind.FOLD)], args.pictures, overwrite=args.overwrite)
    cut: list[str] = []
    frames, count = _frames(args, cut), 0
    if suffix == ".npz":
        if len(args.pictures) > 1 or ((frame := next(frames)).number is not None and any(frames)):
            raise InputError(f"{args.output}: an .npz holds one frame; use .sfm for several pictures")
        write_npz(args.output, frame.measurement)
    else:
        with (
            remembered(args.output) as scratch,
            scratch.open("wb") as file,
            progress("folding", unit=" frames") as bar,
        ):
            for count, frame in enumerate(frames, 1):
                assert frame.packet is not None
                file.write(bytes(replace(frame.packet, frame=count - 1)))
                bar.update()
    several = f"{count} frames, the last " if count > 1 else ""
    print(f"{one_line(str(args.output))}: {several}{describe_fold(frame)}")
    return 2 if cut else 0


def _frames(args: argparse.Namespace, cut: list[str]) -> Iterator["Frame"]:
    """A video that breaks off gives the frames before the break, and is added to ``cut``."""
    from starfold.cli.inputs import picture_frames

    for name in args.pictures:
        count = 0
        try:
            for frame in picture_frames(name, args, as_core=True):
                count += 1
                yield frame
        except InputError as error:
            if not count:
                raise
            note(f"{error}; only its first {count} frame{' is' if count == 1 else 's are'} folded")
            cut.append(name)
