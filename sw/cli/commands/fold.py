"""``starfold fold``: pictures to a measurement file."""

import argparse
from pathlib import Path

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.progress import progress
from starfold.support.text import one_line

HELP = "fold a picture into a measurement, .sfm or .npz"
EXAMPLE = "starfold fold sky.png -o sky.sfm"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pictures", nargs="+", metavar="PICTURE", help="several make one .sfm recording")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="a .sfm or .npz file")
    options.add_folding(parser)


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from starfold.cli.inputs import picture_frame
    from starfold.cli.report import describe_fold
    from starfold.files.npz import write_npz
    from starfold.support.storage import atomic, check_outputs

    suffix = args.output.suffix.lower()
    if suffix not in (".sfm", ".npz"):
        raise InputError(f"{args.output}: the name must end in .sfm or .npz")
    if suffix == ".npz" and len(args.pictures) > 1:
        raise InputError(f"{args.output}: an .npz holds one frame; use .sfm for several pictures")
    check_outputs([args.output], args.pictures)
    if suffix == ".npz":
        frame = picture_frame(args.pictures[0], args)
        write_npz(args.output, frame.measurement)
    else:
        with atomic(args.output) as scratch, scratch.open("wb") as file:
            with progress("folding", len(args.pictures), "picture") as bar:
                for number, name in enumerate(args.pictures):
                    frame = picture_frame(name, args)
                    assert frame.packet is not None
                    file.write(bytes(replace(frame.packet, frame=number)))
                    bar.update()
    count = f"{len(args.pictures)} frames, the last " if len(args.pictures) > 1 else ""
    print(f"{one_line(str(args.output))}: {count}{describe_fold(frame)}")
    return 0
