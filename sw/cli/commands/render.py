"""``starfold render``: a picture of the catalogue sky."""

import argparse
from pathlib import Path

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.text import describe_pointing, one_line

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
    add("--noise", type=number(0, closed=True), default=5, metavar="COUNTS", help="read noise (default: 5)")
    add("--false-stars", type=options.whole(0, 10_000), default=0, metavar="N", help="(default: 0)")


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    import numpy as np

    from starfold.files.pictures import check_picture_name, write_picture
    from starfold.sim.scenes import sky
    from starfold.sky import attitude
    from starfold.support.storage import check_outputs

    if (args.ra is None) != (args.dec is None) or (args.ra is None and args.roll is not None):
        raise InputError("an attitude needs both --ra and --dec")
    check_picture_name(args.output)
    check_outputs([args.output])
    given = {"fov_deg": args.fov, "psf_sigma": args.psf_sigma, "zero_point": args.zero_point}
    given |= zip(("width", "height"), args.size or (), strict=False)
    camera = replace(
        sky.REFERENCE_CAMERA, **{key: value for key, value in given.items() if value is not None}
    )
    matrix = None if args.ra is None else attitude.from_pointing(args.ra, args.dec, args.roll or 0.0)

    rng = np.random.default_rng(args.seed)
    scene = sky.scene(rng, camera, matrix, false_stars=args.false_stars)
    counts = sky.digitise(sky.expose(sky.light(scene), rng), rng, read_noise=args.noise)
    write_picture(args.output, counts, camera.fov_deg)
    print(
        f"{one_line(str(args.output))}: {camera.width}x{camera.height}, {camera.fov_deg:.4f} deg across, "
        f"{len(scene.flux)} stars, {describe_pointing(*attitude.to_pointing(scene.matrix))}"
    )
    return 0
