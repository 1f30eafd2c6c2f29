"""``starfold calibrate``: fit the camera from the sky."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.progress import note

if TYPE_CHECKING:
    from starfold.cli.inputs import Frame
    from starfold.cli.optics import Optics

HELP = "fit the field of view, distortion, spot width and zero point, and write a camera file"
EXAMPLE = "starfold calibrate night.sfm --fov 10 -o camera.toml"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a picture, a .sfm or an .npz; all from one camera")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the camera file to write")
    add("--frames", type=options.whole(1, 200), default=50, metavar="N", help="use the first N (default: 50)")
    options.add_time_limit(parser)
    options.add_camera(parser)
    options.add_folding(parser)


def run(args: argparse.Namespace) -> int:
    from starfold.calibration import calibrate
    from starfold.cli.optics import Optics
    from starfold.files.camera_file import write_camera
    from starfold.support.storage import check_outputs

    # The camera file may be its own output, which refines it.
    check_outputs([args.output], [*args.inputs, args.dark])
    optics = Optics(args)
    frames, status = _read(args, optics)
    if not frames:
        return status
    first = frames[0]
    result = calibrate(
        optics.cameras(first)[0],
        [frame.measurement for frame in frames],
        dark=optics.dark(first),
        date=args.date or optics.date(first),
        time_limit_s=args.time_limit,
    )
    for frame, reason in zip(frames, result.reasons, strict=True):
        if reason:
            note(f"{frame.name}: left out: {reason}")
            status = max(status, 1)
    camera = result.camera
    if camera is None:
        note(f"{args.output}: not written, since no frame was solved")
        return status
    write_camera(args.output, camera)
    print(
        f"{args.output}: from {result.stars} stars in {result.reasons.count(None)} of {len(frames)} frames, "
        f"which the fit misses by a median of {result.residual_px:.2g} px\n"
        f"  field of view  {camera.fov_deg:.5f} +- {result.fov_error_deg:.2g} deg "
        f"(focal length {camera.focal_px:.1f} px)\n"
        f"  distortion     {camera.distortion:.5f} +- {result.distortion_error:.2g}\n"
        f"  spot width     {camera.psf_sigma:.3g} px\n"
        f"  zero point     {camera.zero_point:.4g} counts"
    )
    return status


def _read(args: argparse.Namespace, optics: "Optics") -> tuple[list["Frame"], int]:
    """The frames to use, without their pictures' pixels, and the exit status that the others earn."""
    from dataclasses import replace

    from starfold.cli.inputs import Failure, read_frames

    frames: list[Frame] = []
    status = 0
    for frame in read_frames(args.inputs, args):
        if isinstance(frame, Failure):
            note(frame.reason)
            status = max(status, frame.status)
            continue
        if len(frames) == args.frames:
            note(f"only the first {args.frames} frames are used; --frames takes more")
            break
        try:
            _check_alike(frame, frames[0] if frames else frame, optics)
        except InputError as error:
            note(f"{frame.name}: {error}")
            status = 2
            continue
        frames.append(replace(frame, picture=None) if frames else frame)
    return frames, status


def _check_alike(frame: "Frame", first: "Frame", optics: "Optics") -> None:
    ours, theirs = optics.cameras(frame)[0], optics.cameras(first)[0]
    if (ours.width, ours.height) != (theirs.width, theirs.height):
        raise InputError(
            f"it is {ours.width}x{ours.height}, but {first.name} is {theirs.width}x{theirs.height}"
        )
    if optics.dark(frame) is not optics.dark(first):
        raise InputError(f"it was not folded as {first.name} was, so one dark frame cannot serve both")
