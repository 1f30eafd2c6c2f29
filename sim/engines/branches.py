"""Write a module's resets and enables as branches, as a person would, in place of a chain for each register.

Yosys writes every register as its own block, fed through a multiplexer for each reset and enable. Verilator
would work all of those out in every clock, where one well-predicted branch serves many registers. It also
keeps a second copy of each register that a block reads after writing it, so readers come first.

Only the simulator gets this text, and its every packet is compared with the reference.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from starfold.hdl.tools.tidy import MODULE, NAME, RANGE

_CONSTANT = r"\d+'[a-z]\w+"
_OPERAND = rf"(?:{NAME}{RANGE}|{_CONSTANT}|\{{[^;?]+\}})"
_REGISTER = re.compile(rf"^  always @\((\w+ {NAME})\)\n    ({NAME}{RANGE}) +<= ([^;]+);\n", re.MULTILINE)
_COPY = re.compile(rf"^  assign ({NAME})({RANGE}) += ({NAME}{RANGE});$", re.MULTILINE)
_CHOICE = re.compile(
    rf"^  assign ({NAME}) += ({NAME}{RANGE}) +\? ({_OPERAND}) +: ({_OPERAND});$", re.MULTILINE
)
_DRIVEN = re.compile(rf"^  assign ({NAME})({RANGE}) += ([^;]+);$", re.MULTILINE)
_WIRE = re.compile(rf"^  wire (\[\d+:0\]) ({NAME});$", re.MULTILINE)
#: A condition that fewer registers share is likely to be data, and stays a multiplexer.
_SHARED_BY = 2

#: A register, or some of its bits, and its next value.
_Update = tuple[str, str]


class _Nets(NamedTuple):
    """What drives each net: a condition with two values, another net, or in general any of some names."""

    choices: dict[str, tuple[str, str, str]]
    copies: dict[str, str]
    inputs: dict[str, set[str]]


class _Statement(NamedTuple):
    lines: list[str]
    reads: set[str]
    writes: set[str]


def branched(verilog: str) -> str:
    """The same circuit, with one block for each module's clock edge. Its multiplexers stay, mostly unread."""
    return MODULE.sub(lambda module: _module(module[0]), verilog)


def _module(module: str) -> str:
    copies = {name: source for name, bits, source in _COPY.findall(module) if not bits}
    choices = {name: (_source(when, copies), one, two) for name, when, one, two in _CHOICE.findall(module)}
    nets = _Nets(choices, copies, defaultdict(set))
    slices: dict[str, list[_Update]] = defaultdict(list)
    edges: dict[str, list[_Update]] = defaultdict(list)
    widths = {name: _width(bits) for bits, name in _WIRE.findall(module)}
    for name, bits, value in _DRIVEN.findall(module):
        nets.inputs[name].update(re.findall(NAME, value))
        slices[name] += [(bits, value)] if bits else []
    for edge, register, value in _REGISTER.findall(module):
        is_sliced = (
            sum(_width(bits) for bits, _ in slices[value]) == widths.get(value) and "[" not in register
        )
        parts = slices[value] if is_sliced else [("", value)]
        edges[edge] += [(register + bits, part) for bits, part in parts]
    blocks = "".join(
        f"  always @({edge}) begin\n" + "".join(f"    {line}\n" for line in _block(updates, nets)) + "  end\n"
        for edge, updates in edges.items()
    )
    return _REGISTER.sub("", module).removesuffix("endmodule\n") + blocks + "endmodule\n"


def _width(bits: str) -> int:
    ends = bits.strip("[]").split(":")
    return int(ends[0]) - int(ends[-1]) + 1


def _source(name: str, copies: dict[str, str]) -> str:
    while name in copies:
        name = copies[name]
    return name


def _block(updates: list[_Update], nets: _Nets) -> list[str]:
    """A shared reset comes last and overrides the rest, which can then be put in any order."""
    resets: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
    for register, value in updates:
        when, constant, otherwise = nets.choices.get(_source(value, nets.copies), ("", "", ""))
        if re.fullmatch(_CONSTANT, constant):
            resets[when][register] = constant, otherwise
    when = max(resets, key=lambda name: len(resets[name]), default="")
    if len(reset := resets[when]) < _SHARED_BY:
        return _lines(updates, nets)
    running = [(register, reset[register][1] if register in reset else value) for register, value in updates]
    overrides = [f"  {register} <= {constant};" for register, (constant, _) in reset.items()]
    return [*_block(running, nets), f"if ({when}) begin", *overrides, "end"]


def _lines(updates: list[_Update], nets: _Nets) -> list[str]:
    waiting, lines = list(_statements(updates, nets)), []
    readers = [sum(bool(one.writes & two.reads) for two in waiting if two is not one) for one in waiting]
    while waiting:
        place = readers.index(min(readers))
        done, _ = waiting.pop(place), readers.pop(place)
        readers = [count - bool(one.writes & done.reads) for one, count in zip(waiting, readers, strict=True)]
        lines += done.lines
    return lines


def _statements(updates: list[_Update], nets: _Nets) -> Iterator[_Statement]:
    groups = defaultdict(list)
    for register, value in updates:
        if (source := _source(value, nets.copies)) != register:
            groups[nets.choices[source][0] if source in nets.choices else None].append((register, source))
    for when, group in groups.items():
        if when is None or len(group) < _SHARED_BY:
            yield from (_statement([f"{each[0]} <= {each[1]};"], [each], nets) for each in group)
            continue
        sides = ([(name, nets.choices[value][side]) for name, value in group] for side in (1, 2))
        taken, otherwise = ([f"  {line}" for line in _block(side, nets)] for side in sides)
        otherwise = ["end else begin", *otherwise] if otherwise else []
        yield _statement([f"if ({when}) begin", *taken, *otherwise, "end"], group, nets)


def _statement(lines: list[str], updates: list[_Update], nets: _Nets) -> _Statement:
    reads: set[str] = set()
    found = {name for _, value in updates for name in re.findall(NAME, value)}
    while found:
        reads |= found
        found = {name for net in found for name in nets.inputs[net]} - reads
    return _Statement(lines, reads, {re.findall(NAME, register)[0] for register, _ in updates})
