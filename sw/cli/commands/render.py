"""``starfold render``: a picture of the catalogue sky."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.text import describe_pointing, one_line

if TYPE_CHECKING:
    from numpy.random import Generator

    from starfold.camera import Camera
    from starfold.sim.scenes.sky import Shot
    from starfold.support.arrays import Floats

#: The names of ``flight.CASES``, which is too slow to import for ``--help``.
_CASES = (
    "still",
    "slew-1",
    "slew-3",
    "slew-5",
    "rolling",
    "defocus",
    "protons",
    "storm",
    "moon",
    "limb",
    "lens",
)
_RICH = "rich"

HELP = "render a picture of the catalogue sky, at a given or seeded attitude"
EXAMPLE = "starfold render --ra 83.8 --dec -5.4 --roll 30 --fov 10 -o sky.png"


def configure(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, options.number
    add("-o", "--output", type=Path, required=True, metavar="PICTURE", help=".png, .tif, .fits, .pgm or .npy")
    add("--ra", type=number(), metavar="DEG", help="the boresight, with --dec (default: drawn from the seed)")
    add("--dec", type=number(-90, 90, closed=True), metavar="DEG")
    add("--roll", type=number(), metavar="DEG", help="image-up from north through east (default: 0)")
    add("--seed", type=options.whole(), default=0, metavar="N", help="for attitude and noise (default: 0)")
    add("--size", type=options.size, metavar="WxH", help="(default: 800x800)")
    add("--fov", type=number(0, 180), metavar="DEG", help="across the width (default: 4.5837)")
    add("--psf-sigma", type=number(0, 20), metavar="PX", help="a star's Gaussian width (default: 0.5)")
    add("--zero-point", type=number(0, 1e15), metavar="N", help="counts at magnitude 0 (default: 1.35e6)")
    add("--noise", type=number(0, closed=True), metavar="COUNTS", help="read noise (default: 5)")
    add("--false-stars", type=options.whole(0, 10_000), default=0, metavar="N", help="(default: 0)")
    add(
        "--case",
        type=str.lower,
        choices=(*_CASES, _RICH),
        metavar="NAME",
        help=f"the flight sky: {', '.join(_CASES)}. Its defaults are 1024x768 pixels of 12 bits, 14 deg, "
        "spots of 0.9 px, 6e6 counts a second at magnitude 0, and noise of 4. Or rich: a long exposure "
        "with clipped stars, 800x600 pixels of 8 bits, 25 deg, 5e5 counts at magnitude 0, and noise of 2",
    )
    add(
        "--exposure",
        type=number(0, 1e6),
        metavar="SECONDS",
        help="sets a case's streaks and counts (default: 0.1), and EXPTIME in FITS",
    )


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from starfold.files.pictures import check_picture_name, write_picture
    from starfold.sky import attitude
    from starfold.support.outputs import check_outputs
    from starfold.support.seals import Kind

    if (args.ra is None) != (args.dec is None) or (args.ra is None and args.roll is not None):
        raise InputError("an attitude needs both --ra and --dec")
    check_picture_name(args.output)
    check_outputs([(args.output, Kind.RENDER)], overwrite=args.overwrite)
    matrix = None if args.ra is None else attitude.from_pointing(args.ra, args.dec, args.roll or 0.0)
    if args.case and args.false_stars:
        raise InputError(
            "--false-stars cannot go with --case; the cases protons and storm have particle hits"
        )
    draw = _rich_sky if args.case == _RICH else _flight_sky if args.case else _still_sky
    shot = draw(args, np.random.default_rng(args.seed), matrix)
    scene, camera = shot.scene, shot.scene.camera
    write_picture(args.output, shot.picture, camera.fov_deg, camera.exposure_s, kind=Kind.RENDER)
    rate = ", ".join(f"{part:.4f}" for part in shot.rate_deg_s)
    print(
        f"{one_line(str(args.output))}: {camera.width}x{camera.height}, {camera.fov_deg:.4f} deg across, "
        f"{len(scene.flux)} stars, {describe_pointing(*attitude.to_pointing(scene.matrix))}"
        + (f", turning at {rate} deg/s" if shot.rate_deg_s.any() else "")
    )
    return 0


def _still_sky(args: argparse.Namespace, rng: "Generator", matrix: "Floats | None") -> "Shot":
    from starfold.sim.scenes import sky

    scene = sky.scene(rng, _camera(args, sky.REFERENCE_CAMERA), matrix, false_stars=args.false_stars)
    noise = 5 if args.noise is None else args.noise
    counts = sky.digitise(sky.expose(sky.light(scene), rng), rng, read_noise=noise)
    return sky.Shot(scene, counts, scene.camera)


def _flight_sky(args: argparse.Namespace, rng: "Generator", matrix: "Floats | None") -> "Shot":
    from starfold.sim.scenes import flight

    noise, full_scale = flight.READ_NOISE if args.noise is None else args.noise, (1 << flight.PIXEL_BITS) - 1
    if noise > full_scale:
        raise InputError(f"--noise {noise:g} is beyond the flight camera's full scale of {full_scale}")
    camera = _camera(args, flight.camera_for(args.exposure) if args.exposure else flight.CAMERA)
    return flight.shoot(rng, flight.CASES[args.case], matrix, camera=camera, read_noise=noise)


def _rich_sky(args: argparse.Namespace, rng: "Generator", matrix: "Floats | None") -> "Shot":
    from starfold.sim.scenes import rich

    if args.psf_sigma:
        raise InputError("--psf-sigma cannot go with --case rich, whose spots are not Gaussian")
    noise = rich.NOISE if args.noise is None else args.noise
    return rich.shoot(rng, matrix, camera=_camera(args, rich.CAMERA), noise=noise)


def _camera(args: argparse.Namespace, usual: "Camera") -> "Camera":
    given = {"fov_deg": args.fov, "psf_sigma": args.psf_sigma, "zero_point": args.zero_point}
    given |= {"exposure_s": args.exposure, **dict(zip(("width", "height"), args.size or (), strict=False))}
    return replace(usual, **{key: value for key, value in given.items() if value is not None})
