"""``starfold study``: compare decoders and designs on the same seeded scenes."""

import argparse
from pathlib import Path
from typing import Any

from starfold.cli import options
from starfold.errors import InputError
from starfold.support.progress import announce, note

HELP = "compare decoders, moduli and sensors on the same seeded scenes"
EXAMPLE = "starfold study -o study --decoders starfold,srgf,ssmp --moduli 26,31 49,50 --noise 0,150"
_SCENES = 100


def configure(parser: argparse.ArgumentParser) -> None:
    number, whole, amount = options.number, options.whole, options.number(0, closed=True)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="a study there is resumed or extended"
    )
    group = parser.add_argument_group("what to compare")
    add = group.add_argument
    add(
        "--decoders",
        "--decoder",
        type=_words,
        default="starfold,srgf,ssmp",
        metavar="A,B",
        help="of starfold, onboard, srgf, srgf-tuned, and the baselines ssmp, thresholding, mp, omp, cosamp, "
        "iht, bp and lasso; a baseline's name with -expander after it swaps the folds for a random matrix; "
        "MODULE:FUNCTION is your own (default: %(default)s)",
    )
    add(
        "--moduli",
        type=options.moduli,
        action="extend",
        nargs="+",
        metavar="P,Q[,R...]",
        help="one set for each design (default: a core's, with a gate if any sensor is gated)",
    )
    add(
        "--noise",
        type=lambda text: tuple(map(amount, _words(text))),
        default="0,150,400",
        metavar="N,M",
        help="the deviation in each sum, or in each pixel if digital or gated (default: %(default)s)",
    )
    add(
        "--sensors",
        type=_words,
        default="ideal",
        metavar="A,B",
        help="of ideal (the default), optical, digital and gated",
    )
    options.add_gate_kind(group, "area, or that of the study in DIR")

    add = parser.add_argument_group("the scenes").add_argument
    add(
        "--scenes",
        type=whole(1, 1_000_000),
        metavar="N",
        help=f"(default: {_SCENES}, or 159 on the paper's sky)",
    )
    add("--sky", type=str.lower, choices=("reference", "paper"), help="(default: reference)")
    add("--seed", type=whole(), metavar="N", help="(default: 0)")
    add("--size", type=options.size, metavar="WxH", help="(default: 800x800)")
    add("--fov", type=number(0, 120), metavar="DEG", help="across the width (default: 4.5837)")
    add("--psf-sigma", type=number(0, 20), metavar="PX", help="a star's Gaussian width (default: 0.5)")
    add("--zero-point", type=number(0, 1e15), metavar="N", help="photons at magnitude 0 (default: 1.35e6)")

    add = parser.add_argument_group("imperfections (default: none)").add_argument
    add("--background", type=amount, metavar="PHOTONS", help="the sky's light in each pixel")
    add("--smear", type=amount, metavar="PX", help="the length of a star's trail in a slew")
    add("--false-stars", type=whole(), metavar="N", help="as bright as the field's first five")
    add("--hot-pixels", type=amount, metavar="SHARE", help="of the detector's elements; not for ideal")
    add("--throughput-error", type=amount, metavar="SHARE", help="each optical tile's deviation")
    add("--alignment-error", type=amount, metavar="PX", help="each optical tile's deviation")
    add("--step", type=amount, metavar="PHOTONS", help="of the optical sensor's converter (default: 1)")

    add = parser.add_argument_group("running").add_argument
    add("--jobs", type=whole(1, 1024), metavar="N", help="(default: all cores)")
    add("--dask", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add(
        "--time-limit",
        type=number(0),
        metavar="SECONDS",
        help="for starfold, whose counts then depend on the machine, and onboard",
    )


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from starfold.cli.commands.build import chosen_geometry
    from starfold.gating import GateKind, default_kind
    from starfold.sim.scenes import paper_sky, sky
    from starfold.sim.study import journal, results, runner, workers
    from starfold.sim.study.plan import Conditions, Plan

    width, height = args.size or (None, None)
    optics = _given(
        width=width, height=height, fov_deg=args.fov, psf_sigma=args.psf_sigma, zero_point=args.zero_point
    )
    camera = replace(sky.REFERENCE_CAMERA, **optics)
    names = (
        "sky",
        "seed",
        "background",
        "false_stars",
        "hot_pixels",
        "throughput_error",
        "step",
    )
    is_gated = "gated" in args.sensors
    if args.gate_kind and not is_gated:
        raise InputError("only the gated sensor has a gate; add it to the sensors")
    gate = GateKind(args.gate_kind or journal.gate_of(args.output) or default_kind(camera.width))
    conditions = _given(
        gate_kind=gate,
        smear_px=args.smear,
        alignment_px=args.alignment_error,
        time_limit_s=args.time_limit,
        **{name: getattr(args, name) for name in names},
    )
    usual = chosen_geometry(args.size, None, None, gate if is_gated else None).moduli
    plan = Plan(
        decoders=args.decoders,
        moduli=tuple(args.moduli or [usual]),
        noise=args.noise,
        scenes=args.scenes or (paper_sky.SCENES if args.sky == "paper" else _SCENES),
        sensors=args.sensors,
        conditions=Conditions(camera=camera, **conditions),
    )
    try:
        rows = runner.run(plan, args.output, jobs=args.jobs, dask=args.dask, overwrite=args.overwrite)
    except KeyboardInterrupt:
        note(workers.RESUME)
        raise
    print(results.describe(rows))
    announce(f"wrote results.csv, solve_rate.png and time.png in {args.output}")
    return 0


def _words(text: str) -> tuple[str, ...]:
    """In lower case, except for the names of a user's own code."""
    return tuple(word if ":" in word else word.lower() for word in text.replace(",", " ").split())


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
