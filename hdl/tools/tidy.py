"""Take out of Yosys's Verilog what a linter would complain of, and waive the little that is left.

The Yosys that comes with Amaranth has no pass that removes dead wires. It writes one declaration or
statement a line, though, which makes that easy to do on the text.
"""

import re
from collections import defaultdict

#: Verilator's warnings that stay, and why each is harmless. Versions 4 and 5 both know these names.
WAIVERS = {
    "DECLFILENAME": "all the modules share one file",
    "WIDTH": "operands are widened by Verilog's own rules",
    "UNUSED": "some bits go unread, such as a counter's carry and a port's padding",
}

_NAME = r"(?:\\\S+ |[A-Za-z_][\w$]*)"
_RANGE = r"(?:\[[\d:]+\])?"
#: A net's declaration, and the two ways to drive it that have no other effect.
_OWN_TEXT = re.compile(
    rf"^(?:  \(\*.*\*\)\n)*  (?:wire|reg) (?:signed )?{_RANGE} ?(?P<declared>{_NAME}) ?(?:= [^;]+)?;\n"
    rf"|^  assign (?P<assigned>{_NAME}){_RANGE} += [^;]+;\n"
    rf"|^  always @\(\w+ {_NAME}\)\n    (?P<clocked>{_NAME}){_RANGE} +<= [^;]+;\n",
    re.MULTILINE,
)
_WITH_VALUE = re.compile(rf"^(  reg (?:signed )?{_RANGE} ?({_NAME})) ?= ([^;]+);$", re.MULTILINE)


def tidy(modules: str) -> str:
    """The same circuit, with a time scale and the waivers, which end where the text does."""
    modules = re.sub(r"^module .*?^endmodule\n", _prune, modules, flags=re.MULTILINE | re.DOTALL)
    modules = _WITH_VALUE.sub(r"\1;\n  initial \2 = \3;", modules)
    off = "".join(f"/* verilator lint_off {name} */ // {why}\n" for name, why in WAIVERS.items())
    on = "".join(f"/* verilator lint_on {name} */\n" for name in WAIVERS)
    return f"`timescale 1ns / 1ps\n\n{off}{modules}{on}"


def _prune(module: re.Match[str]) -> str:
    """Keep the nets that a port, an instance or a memory depends on."""
    sources: dict[str, set[str]] = defaultdict(set)
    for own in _OWN_TEXT.finditer(module[0]):
        sources[_owner(own)] |= _names(own[0])
    needed: set[str] = set()
    found = _names(_OWN_TEXT.sub("", module[0]))
    while found:
        needed |= found
        found = {name for net in found for name in sources[net]} - needed
    return _OWN_TEXT.sub(lambda own: own[0] if _owner(own) in needed else "", module[0])


def _owner(own: re.Match[str]) -> str:
    return own["declared"] or own["assigned"] or own["clocked"]


def _names(text: str) -> set[str]:
    """The names in a text, but for those of an instance's ports, which belong to another module."""
    return set(re.findall(_NAME, re.sub(rf"^    \.{_NAME}", "", text, flags=re.MULTILINE)))
