"""``trials.jsonl``: the conditions, then one line for each finished trial, so that a study can resume."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from starfold.errors import InputError
from starfold.gating import ROW, GateKind
from starfold.sim.study.plan import Conditions, Design
from starfold.sim.study.trial import Outcome
from starfold.support.storage import atomic

NAME, VERSION = "trials.jsonl", 1
_FIRST = Conditions(gate_kind=ROW)


class Journal:
    """The trials done so far in a folder, which is made if need be. ``done`` is keyed by design and scene."""

    def __init__(self, folder: Path, conditions: Conditions) -> None:
        self.path = folder / NAME
        self.done: dict[tuple[Design, int], Outcome] = {}
        header = _header(conditions)
        with self._reporting():
            folder.mkdir(parents=True, exist_ok=True)
            text = self.path.read_text(errors="replace") if self.path.exists() else ""
        if not text or _is_header(text):
            # With no trial done, the conditions may still change, as after a mistake in them.
            text = json.dumps(header) + "\n"
            with atomic(self.path) as scratch:
                scratch.write_text(text)
        first, *lines = text.splitlines()
        self._check(first, header)
        self.done.update(filter(None, map(_parse, lines)))
        if not text.endswith("\n"):
            self._append("")

    def add(self, design: Design, scene: int, outcome: Outcome) -> None:
        self._append(json.dumps({"scene": scene} | design._asdict() | outcome._asdict()))
        self.done[design, scene] = outcome

    def _append(self, line: str) -> None:
        with self._reporting(), self.path.open("a") as file:
            file.write(line + "\n")

    def _check(self, line: str, header: dict[str, Any]) -> None:
        try:
            found = json.loads(line)
            # A condition that is newer than the journal had the value that was then the only one.
            found = _header(_FIRST) | found | {"version": found["version"]}
            changed = [name for name in header if found[name] != header[name]]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path}: this is not a study's journal; use another folder") from None
        if changed:
            name = changed[0]
            raise InputError(
                f"{self.path}: its trials have {name} {found[name]}, not {header[name]}; use another folder"
            )

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{error.filename or self.path}: cannot keep a study there: {error.strerror}"
            ) from error


def gate_of(folder: Path) -> GateKind | None:
    """The gate of the study in a folder, if there is one to resume."""
    try:
        with (folder / NAME).open(errors="replace") as file:
            header, has_trials = json.loads(file.readline()), bool(file.readline())
        return GateKind(header.get("gate_kind", _FIRST.gate_kind)) if has_trials else None
    except (OSError, ValueError, AttributeError):
        return None  # ``Journal`` says what is wrong.


def _header(conditions: Conditions) -> dict[str, Any]:
    values = asdict(conditions)
    del values["camera"]["lanes"]
    values = {"version": VERSION} | values.pop("camera") | values
    return {name: None if value == math.inf else value for name, value in values.items()}


def _is_header(text: str) -> bool:
    return (
        text.startswith(f'{{"version": {VERSION}, "width": ') and text.count("\n") == 1 and text[-1] == "\n"
    )


def _parse(line: str) -> tuple[tuple[Design, int], Outcome] | None:
    """A line's trial, or nothing if the line was cut off or damaged, so that the trial runs again."""
    try:
        row = json.loads(line)
        design = Design(
            str(row["sensor"]), tuple(map(int, row["moduli"])), float(row["noise"]), str(row["decoder"])
        )
        recovery_ms, error = (None if row[name] is None else float(row[name]) for name in Outcome._fields[2:])
        outcome = Outcome(row["verdict"], float(row["decode_ms"]), recovery_ms, error)
        return (
            ((design, int(row["scene"])), outcome) if outcome.verdict in ("right", "wrong", "none") else None
        )
    except (ValueError, KeyError, TypeError):
        return None
