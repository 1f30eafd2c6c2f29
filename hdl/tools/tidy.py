"""Take out of Yosys's Verilog what a linter would complain of, and waive the little that is left.

The Yosys that comes with Amaranth has no pass that removes dead wires. It writes one declaration or
statement a line, though, which makes that easy to do on the text.
"""

import re
from collections import defaultdict

NAME = r"(?:\\\S+ |[A-Za-z_][\w$]*)"
RANGE = r"(?:\[[\d:]+\])?"

#: Verilator's warnings that stay, and why each is harmless. Versions 4 and 5 both know these names.
WAIVERS = {
    "DECLFILENAME": "all the modules share one file",
    "WIDTH": "operands are widened by Verilog's own rules",
    "UNUSED": "some bits go unread, such as a counter's carry and a port's padding",
}

#: A net's declaration, and the two ways to drive it that have no other effect.
_OWN_TEXT = re.compile(
    rf"^(?:  \(\*.*\*\)\n)*  (?:wire|reg) (?:signed )?{RANGE} ?(?P<declared>{NAME}) ?(?:= [^;]+)?;\n"
    rf"|^  assign (?P<assigned>{NAME}){RANGE} += [^;]+;\n"
    rf"|^  always @\(\w+ {NAME}\)\n    (?P<clocked>{NAME}){RANGE} +<= [^;]+;\n",
    re.MULTILINE,
)
MODULE = re.compile(r"^module .*?^endmodule\n", re.MULTILINE | re.DOTALL)
_WITH_VALUE = re.compile(rf"^(  reg (?:signed )?{RANGE} ?({NAME})) ?= ([^;]+);$", re.MULTILINE)


def tidy(modules: str) -> str:
    """The same circuit, with a time scale and the waivers, which end where the text does."""
    modules = MODULE.sub(lambda module: _prune(module[0]), modules)
    modules = _WITH_VALUE.sub(r"\1;\n  initial \2 = \3;", modules)
    off = "".join(f"/* verilator lint_off {name} */ // {why}\n" for name, why in WAIVERS.items())
    on = "".join(f"/* verilator lint_on {name} */\n" for name in WAIVERS)
    return f"`timescale 1ns / 1ps\n\n{off}{modules}{on}"


def _prune(module: str) -> str:
    """Keep the nets that a port, an instance or a memory depends on."""
    sources: dict[str, set[str]] = defaultdict(set)
    for own in _OWN_TEXT.finditer(module):
        sources[_owner(own)] |= _names(own[0])
    needed: set[str] = set()
    found = _names(_OWN_TEXT.sub("", module))
    while found:
        needed |= found
        found = {name for net in found for name in sources[net]} - needed
    return _OWN_TEXT.sub(lambda own: own[0] if _owner(own) in needed else "", module)


def _owner(own: re.Match[str]) -> str:
    return own["declared"] or own["assigned"] or own["clocked"]


def _names(text: str) -> set[str]:
    """The names in a text, but for those of an instance's ports, which belong to another module."""
    return set(re.findall(NAME, re.sub(rf"^    \.{NAME}", "", text, flags=re.MULTILINE)))
