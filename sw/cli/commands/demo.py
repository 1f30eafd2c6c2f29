"""``starfold demo``: the whole chain on one rendered sky."""

import argparse
from pathlib import Path

from starfold.cli import options
from starfold.support.text import describe_pointing, one_line

HELP = "render a sky, fold it in the simulated gateware, check it, decode it and compare with the truth"
EXAMPLE = "starfold demo --seed 7 -o demo.png"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("starfold-demo.png"),
        metavar="PLOT",
        help="(default: %(default)s)",
    )
    add("--seed", type=options.whole(), default=0, metavar="N", help="picks the sky (default: 0)")
    options.add_folding(parser, default_moduli="26,31", flip=False)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from starfold.cli.inputs import Frame, fold
    from starfold.cli.report import describe_fold
    from starfold.files.counts import to_counts
    from starfold.files.pictures import Picture
    from starfold.files.plots import check_plot_name, plot_demo
    from starfold.geometry import check_moduli
    from starfold.measurement import Measurement
    from starfold.sim.scenes import sky
    from starfold.sky import attitude
    from starfold.support.outputs import check_outputs
    from starfold.support.seals import Kind
    from starfold.tracker import Tracker

    check_plot_name(args.output)
    check_outputs([(args.output, Kind.PLOT)], overwrite=args.overwrite)
    gate, rng = options.chosen_gate(args), np.random.default_rng(args.seed)
    scene = sky.scene(rng)
    camera = scene.camera
    picture = Picture(*to_counts(sky.digitise(sky.expose(sky.light(scene), rng), rng)))
    check_moduli(args.moduli, camera.width, camera.height)
    _step("sky", f"{camera.width}x{camera.height}, {camera.fov_deg:.4f} deg across, {len(scene.flux)} stars")

    packet, bit_exact = fold(picture, args.moduli, gate, args.engine)
    measurement = Measurement.from_packet(packet)
    _step("fold", describe_fold(Frame("demo", measurement)))
    if bit_exact:
        _step(args.engine, f"all {measurement.size:,} measurements are bit-exact against the numpy reference")

    solution = Tracker(camera).solve(measurement)
    _step("truth", describe_pointing(*attitude.to_pointing(scene.matrix)))
    if solution.matrix is None:
        _step("attitude", f"no solution: {solution.reason}")
    else:
        across, roll = (3600 * angle for angle in attitude.error_deg(solution.matrix, scene.matrix))
        pointing = describe_pointing(*attitude.to_pointing(solution.matrix))
        _step("attitude", f"{pointing}, from {len(solution.stars)} stars")
        _step("error", f"{across:.2f} arcsec across the boresight, {roll:.1f} arcsec in roll")
    plot_demo(args.output, measurement, solution, picture.counts)
    _step("picture", one_line(str(args.output)))
    return 0 if solution.matrix is not None and scene.is_right(solution.matrix) else 1


def _step(name: str, outcome: str) -> None:
    print(f"{name:<10}{outcome}", flush=True)
