"""``starfold export``: one frame of a recording as arrays."""

import argparse
from pathlib import Path

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.text import one_line

HELP = "save one frame of a .sfm recording as NumPy arrays"
EXAMPLE = "starfold export sky.sfm -o sky.npz"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="FILE.sfm")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.npz")
    parser.add_argument(
        "--frame", type=options.whole(), metavar="K", help="counted from 0 (default: the first good frame)"
    )


def run(args: argparse.Namespace) -> int:
    from starfold.cli.inputs import kind_of, pick_frame
    from starfold.cli.report import describe_fold
    from starfold.files.npz import write_npz
    from starfold.support.outputs import check_outputs
    from starfold.support.seals import Kind

    if args.output.suffix.lower() != ".npz":
        raise InputError(f"{args.output}: the name must end in .npz")
    check_outputs([(args.output, Kind.FOLD)], [args.recording], overwrite=args.overwrite)
    if kind_of(Path(args.recording)) != "sfm":
        raise InputError(f"{args.recording}: it is not a .sfm recording; `starfold fold` takes pictures")
    frame = pick_frame(args.recording, args.frame)
    write_npz(args.output, frame.measurement)
    print(f"{one_line(str(args.output))}: frame {frame.number}, {describe_fold(frame)}")
    return 0
