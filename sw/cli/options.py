"""Options that several commands share."""

import argparse
import math
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from starfold.errors import InputError
from starfold.gating import Gate, GateKind
from starfold.support.text import parse_date

DEFAULT_MODULI = "the best pair with 100 times fewer sums than pixels; for a core with no gate, the smallest"


def size(text: str) -> tuple[int, int]:
    """``WxH`` as ``(width, height)``."""
    match = re.fullmatch(r"\s*(\d+)\s*[xX×]\s*(\d+)\s*", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 800x800")
    return int(match[1]), int(match[2])


def moduli(text: str) -> tuple[int, ...]:
    """``P,Q[,R...]`` as a tuple."""
    parts = text.strip().strip("()[]").replace(",", " ").split()
    if not parts or not all(re.fullmatch(r"-?\d{1,9}", part) for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of moduli such as 26,31")
    return tuple(map(int, parts))


def number(low: float = -math.inf, high: float = math.inf, *, closed: bool = False) -> Callable[[str], float]:
    """A type for finite numbers between two bounds, which are allowed only if ``closed``."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if math.isfinite(value) and (low <= value <= high if closed else low < value < high):
            return value
        if high < math.inf:
            bounds = f" from {low:g} to {high:g}" if closed else f" between {low:g} and {high:g}"
        else:
            bounds = "" if low == -math.inf else f" from {low:g} up" if closed else f" above {low:g}"
        raise argparse.ArgumentTypeError(f"{text!r} is not a number{bounds}")

    return parse


def whole(low: int = 0, high: int | None = None) -> Callable[[str], int]:
    """A type for whole numbers from ``low`` to ``high``."""

    def parse(text: str) -> int:
        if text.strip().isdecimal() and int(text) >= low and (high is None or int(text) <= high):
            return int(text)
        top = "up" if high is None else f"to {high}"
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} {top}")

    return parse


def velocity(text: str) -> tuple[float, ...]:
    """``VX,VY,VZ`` as a tuple."""
    parts = text.strip().strip("()[]").replace(",", " ").replace("\N{MINUS SIGN}", "-").split()
    if len(parts) != 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers such as -5.2,3.1,4.6")
    return tuple(map(number(), parts))


def date(text: str) -> datetime:
    """An ISO 8601 date or time, in UTC unless it names a zone."""
    try:
        return parse_date(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a date such as 2025-03-31 or 2025-03-31T22:15:00"
        ) from None


def add_engine(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--engine",
        type=str.lower,
        choices=("gateware", "reference", "netlist"),
        default="gateware",
        help="what folds a picture; gateware (the default) and netlist are checked against the reference",
    )


def add_gate_kind(parser: argparse._ActionsContainer, default: str = "area") -> None:
    """``--gate-kind``, which is ``None`` unless given. ``default`` tells the user what happens then."""
    parser.add_argument(
        "--gate-kind",
        type=str.lower,
        choices=[kind.value for kind in GateKind],
        help=f"area copes with clutter, and row is smaller (default: {default})",
    )


def add_gate(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--gate",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="take off the background and the noise before the fold (default: on)",
    )
    add_gate_kind(parser, "area, or that of a folded --dark")
    parser.add_argument(
        "--threshold",
        type=whole(1, 65_535),
        metavar="COUNTS",
        help="the gate's threshold above the background (default: it finds its own)",
    )


def chosen_gate(args: argparse.Namespace) -> Gate | None:
    """The gate that ``--gate``, ``--gate-kind`` and ``--threshold`` ask for. The last two imply the first."""
    kind, threshold = args.gate_kind, getattr(args, "threshold", None)
    for option, value in (("--threshold", threshold), ("--gate-kind", kind)):
        if value and args.gate is False:
            raise InputError(f"{option} sets the gate, which --no-gate switches off")
    return Gate(threshold, kind=kind) if args.gate or kind or threshold else None


def add_planes(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--planes",
        type=lambda text: text.lower().replace("color", "colour"),
        choices=("frames", "colour"),
        help="what an array's three or four planes are (default: as a FITS header says)",
    )


def add_folding(
    parser: argparse.ArgumentParser, *, default_moduli: str | None = None, flip: bool = True
) -> None:
    """How a picture becomes a measurement, for ``starfold.cli.inputs``."""
    group = parser.add_argument_group("folding a picture")
    group.add_argument(
        "--moduli",
        type=moduli,
        metavar="P,Q[,R...]",
        default=default_moduli,
        help=f"coprime (default: {default_moduli or DEFAULT_MODULI})",
    )
    add_gate(group)
    if flip:
        group.add_argument(
            "--flip",
            action=argparse.BooleanOptionalAction,
            help="take the last row first, to undo a mirror (default: as a FITS header says)",
        )
        add_planes(group)
    add_engine(group)


def add_light(parser: argparse._ActionsContainer) -> None:
    """The spots' width, and what lies behind them, for ``starfold.cli.backdrops``."""
    add = parser.add_argument
    add("--psf-sigma", type=number(0, 20), metavar="PX", help="a spot's Gaussian width")
    add("--dark", type=Path, metavar="FILE", help="a dark frame: a picture, .sfm or .npz")
    add("--flat", type=Path, metavar="FILE", help="an evenly lit scene, to take the sky out of linear folds")


def add_camera(parser: argparse.ArgumentParser) -> None:
    """What is known of the camera and the time, for ``starfold.cli.optics``."""
    group = parser.add_argument_group("the camera")
    add = group.add_argument
    add(
        "--fov",
        type=number(0, 180),
        metavar="DEG",
        help="field of view across the width, within 2%% (default: from a header, or else searched for)",
    )
    add("--camera", type=Path, metavar="FILE", help="a camera file from `starfold calibrate` or OpenCV")
    add("--zero-point", type=number(0), metavar="N", help="counts of a star of magnitude 0 in one fold")
    add(
        "--exposure",
        type=number(0, 1e6),
        metavar="SECONDS",
        help="of each frame, which gives the rate of turn",
    )
    add_light(group)
    add(
        "--date", type=date, metavar="DATE", help="of the first frame (UTC), for aberration and proper motion"
    )
    add(
        "--aberration",
        action=argparse.BooleanOptionalAction,
        help="correct for the Earth's motion (default: whenever the date is known)",
    )
    add("--velocity", type=velocity, metavar="VX,VY,VZ", help="correct for the craft's too, in km/s (GCRS)")
    # argparse would take a velocity such as -5,3,4 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def add_time_limit(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--time-limit",
        type=number(0),
        metavar="SECONDS",
        help="for each frame (default: 1, or 10 with no field of view)",
    )


def add_solving(parser: argparse.ArgumentParser) -> None:
    """How measurements are solved and printed, for ``starfold.cli.solving`` and ``starfold.cli.report``."""
    group = parser.add_argument_group("solving")
    add = group.add_argument
    add("--track", action="store_true", help="start each search from the last attitude")
    add_time_limit(group)
    add(
        "--decoder",
        type=str.lower,
        choices=("starfold", "srgf", "onboard"),
        default="starfold",
        help="srgf is the paper's baseline, and onboard is the C decoder (default: starfold)",
    )
    add_style(group, "frame")


def add_style(parser: argparse._ActionsContainer, row: str) -> None:
    style = parser.add_mutually_exclusive_group()
    for name, text in (("json", "one JSON object a frame"), ("csv", f"one CSV row a {row}")):
        style.add_argument(f"--{name}", dest="style", action="store_const", const=name, help=f"print {text}")
