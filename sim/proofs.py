# amaranth: UnusedElaboratable=no
"""Prove the gateware's properties by induction: ``python -m starfold.sim.proofs [PROOF...]``.

Each proof's covers must be reached too, so that it cannot hold for want of any run.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from amaranth.back import rtlil

from starfold.errors import InputError
from starfold.geometry import Geometry
from starfold.hdl.accumulator import Accumulator
from starfold.hdl.core import Core
from starfold.hdl.formal import gate_properties, properties
from starfold.hdl.formal.claims import Claims
from starfold.hdl.gates.area import AreaGate
from starfold.hdl.gates.line import LineDelay
from starfold.hdl.tools import toolchain
from starfold.support.progress import note

#: Clocks in the induction: a little more than the longest pipeline that the invariants leave undescribed.
INDUCTION_DEPTH = 10
#: Clocks in which to reach the covers. A tiny core clears its RAMs, folds and reads out in fewer.
COVER_DEPTH = 140
#: A larger core takes too long to clear its RAMs, so its covers start in any state that meets the claims.
_FEW_SUMS = 13


class ProofError(AssertionError):
    """A claim failed, or a cover was not reached. The message names it."""


@dataclass(frozen=True)
class Proof:
    """The claims to prove, and the same claims set up for the search for their covers."""

    claims: Callable[[], Claims]
    covers: Callable[[], Claims]
    depth: int = INDUCTION_DEPTH


def _core(geometry: Geometry, pixels_per_clock: int = 1) -> Proof:
    def core() -> Core:
        return Core(geometry, gate=False, pixels_per_clock=pixels_per_clock)

    def covers() -> Claims:
        part = core()
        if geometry.measurements <= _FEW_SUMS:
            return properties.steer(properties.of_core(part), part)
        return properties.of_core(part, from_reset=False)

    return Proof(lambda: properties.of_core(core()), covers)


def _accumulator(spacing: int) -> Proof:
    def claims() -> Claims:
        return properties.of_accumulator(Accumulator(4, pixel_bits=2, word_bits=4, spacing=spacing))

    return Proof(claims, claims)


def _area_gate(width: int, pixels_per_clock: int) -> Proof:
    def claims(from_reset: bool = True) -> Claims:
        gate = AreaGate(Geometry(width, 8, (31, 32), 8), pixels_per_clock=pixels_per_clock)
        return gate_properties.of_area_gate(gate, from_reset=from_reset)

    return Proof(claims, lambda: claims(from_reset=False), gate_properties.DEPTH)


PROOFS = {
    "paper": _core(Geometry(800, 800, (26, 31), 12)),
    "tiny-moduli": _core(Geometry(4, 2, (2, 3), 8)),
    "2-a-clock": _core(Geometry(11, 5, (3, 4), 8), 2),
    **{f"sums-{spacing}-apart": _accumulator(spacing) for spacing in (1, 3, 5)},
    "line-delay": Proof(
        lambda: properties.of_line_delay(LineDelay(16, 800)),
        lambda: properties.of_line_delay(LineDelay(16, 800), from_reset=False),
    ),
    "area-gate": _area_gate(131, 1),
    "area-gate-2-a-clock": _area_gate(160, 2),
    "area-gate-4-a-clock": _area_gate(208, 4),
}


def prove(claims: Claims, folder: Path, depth: int = INDUCTION_DEPTH) -> None:
    """Raise ``ProofError`` unless the claims hold for ever, whatever the registers and RAMs start with."""
    _sby(claims, folder, "prove", options=[f"depth {depth}"])


def cover(claims: Claims, folder: Path) -> None:
    """Raise ``ProofError`` unless each cover is reached by a run in which the claims hold."""
    _sby(claims, folder, "cover", options=[f"depth {COVER_DEPTH}", "vcd off"], then="chformal -assert2assume")


def check(proof: Proof, folder: Path) -> None:
    prove(proof.claims(), folder, proof.depth)
    cover(proof.covers(), folder)


def _sby(claims: Claims, folder: Path, mode: str, *, options: list[str], then: str = "") -> None:
    (folder / "top.il").write_text(rtlil.convert(claims.m, ports=claims.free, emit_src=False))
    forget_initial_values = "proc; setattr -unset init; delete t:$meminit_v2"
    sections = {
        "options": [f"mode {mode}", *options],
        "engines": ["smtbmc yices"],
        "script": ["read_rtlil top.il", forget_initial_values, "prep -top top", then],
        "files": ["top.il"],
    }
    text = "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items())
    (folder / f"{mode}.sby").write_text(text)
    try:
        toolchain.run("sby", "-f", f"{mode}.sby", cwd=folder)
    except toolchain.ToolError as error:
        names = re.findall(r"(?:Assert failed in|Unreached cover statement at) top\.(\w+)", error.output)
        if not names:
            raise
        verdict = "not proved" if mode == "prove" else "not reached"
        raise ProofError(f"{verdict}: {', '.join(sorted(set(names)))}") from None


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("proofs", nargs="*", metavar="PROOF", help=f"{', '.join(PROOFS)} (default: all)")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="keep the logs and waveforms here")
    args = parser.parse_args(arguments)
    for name in set(args.proofs) - set(PROOFS):
        parser.error(f"there is no proof {name!r}; choose from {', '.join(PROOFS)}")
    status = 0
    with tempfile.TemporaryDirectory(prefix="starfold-") as scratch:
        for name in args.proofs or PROOFS:
            folder = (args.output or Path(scratch)) / name
            try:
                folder.mkdir(parents=True, exist_ok=True)
                check(PROOFS[name], folder)
                print(f"{name}: proved, and covered", flush=True)
            except ProofError as error:
                print(f"{name}: {error}", flush=True)
                status = 1
            except (InputError, OSError) as error:
                note(str(error))
                return 2
    return status


if __name__ == "__main__":
    sys.exit(main())
