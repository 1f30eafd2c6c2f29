"""Write a module's resets and enables as branches, as a person would, in place of a chain for each register.

Yosys writes every register as its own block, fed through a multiplexer for each reset and enable. Verilator
would work all of those out in every clock, where one well-predicted branch serves many registers.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

NAME = r"(?:\\\S+ |[A-Za-z_][\w$]*)"
RANGE = r"(?:\[[\d:]+\])?"
_OPERAND = rf"(?:{NAME}{RANGE}|\d+'[a-z]\w+|\{{[^;?]+\}})"
_REGISTER = re.compile(rf"^  always @\((\w+ {NAME})\)\n    ({NAME}{RANGE}) +<= ([^;]+);\n", re.MULTILINE)
_COPY = re.compile(rf"^  assign ({NAME})({RANGE}) += ({NAME}{RANGE});$", re.MULTILINE)
_CHOICE = re.compile(
    rf"^  assign ({NAME}) += ({NAME}{RANGE}) +\? ({_OPERAND}) +: ({_OPERAND});$", re.MULTILINE
)
_DRIVEN = re.compile(rf"^  assign ({NAME})(\[[\d:]+\]) += ([^;]+);$", re.MULTILINE)
_WIRE = re.compile(rf"^  wire (\[\d+:0\]) ({NAME});$", re.MULTILINE)
#: A condition that fewer registers share is likely to be data, and stays a multiplexer.
_SHARED_BY = 2

#: A register, or some of its bits, and its next value.
_Update = tuple[str, str]


def branched(module: str) -> str:
    """The same circuit, with one block for each clock edge. Its multiplexers stay, mostly unread."""
    copies = {name: source for name, bits, source in _COPY.findall(module) if not bits}
    choices = {name: (_source(when, copies), one, two) for name, when, one, two in _CHOICE.findall(module)}
    slices: dict[str, list[_Update]] = defaultdict(list)
    edges: dict[str, list[_Update]] = defaultdict(list)
    widths = {name: _width(bits) for bits, name in _WIRE.findall(module)}
    for name, bits, value in _DRIVEN.findall(module):
        slices[name].append((bits, value))
    for edge, register, value in _REGISTER.findall(module):
        is_sliced = (
            sum(_width(bits) for bits, _ in slices[value]) == widths.get(value) and "[" not in register
        )
        parts = slices[value] if is_sliced else [("", value)]
        edges[edge] += [(register + bits, part) for bits, part in parts]
    blocks = "".join(
        f"  always @({edge}) begin\n{''.join(_statements(updates, choices, copies, 2))}  end\n"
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


def _statements(
    updates: list[_Update], choices: dict[str, tuple[str, str, str]], copies: dict[str, str], depth: int
) -> Iterator[str]:
    indent, groups = "  " * depth, defaultdict(list)
    for register, value in updates:
        if (source := _source(value, copies)) != register:
            groups[choices[source][0] if source in choices else None].append((register, source))
    for when, group in groups.items():
        if when is None or len(group) < _SHARED_BY:
            yield from (f"{indent}{register} <= {value};\n" for register, value in group)
            continue
        yield f"{indent}if ({when}) begin\n"
        for side in (1, 2):
            chosen = [(register, choices[value][side]) for register, value in group]
            lines = list(_statements(chosen, choices, copies, depth + 1))
            yield from [f"{indent}end else begin\n", *lines] if side == 2 and lines else lines
        yield f"{indent}end\n"
