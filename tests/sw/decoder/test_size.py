"""The decoder stays small enough to read."""

import ast
from pathlib import Path

from starfold import decoder

SOURCES = [path.read_text(encoding="utf-8") for path in Path(decoder.__file__).parent.rglob("*.py")]
#: These hold facts of mathematics, of astronomy or of a file's format.
FACTS = {"AROUND", "EVEN", "PICTURE", "POGSON", "VERSION"}


def numbers(tree):
    return [
        node for node in ast.walk(tree) if isinstance(node, ast.Constant) and type(node.value) in (int, float)
    ]


def census():
    """The numbers that have a name, be they tuned or stated limits, and the values of all others."""
    named, others = [], []
    for tree in map(ast.parse, SOURCES):
        classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
        skipped = set()
        for node in (
            each for owner in (tree, *classes) for each in owner.body if isinstance(each, ast.Assign)
        ):
            parts = ast.walk(node.value)
            is_plain = all(
                isinstance(part, (ast.Tuple, ast.Constant, ast.UnaryOp, ast.USub, ast.Load)) for part in parts
            )
            is_listing = ast.unparse(node.value).startswith("range(")
            if ast.unparse(node.targets[0]) in FACTS or is_listing or is_plain:
                skipped.update(numbers(node))
                named += numbers(node) if is_plain and ast.unparse(node.targets[0]) not in FACTS else []
        others += [node.value for node in numbers(tree) if node not in skipped]
    return named, others


def test_it_has_at_most_5500_lines():
    assert 0 < sum(source.count("\n") for source in SOURCES) <= 5500


def test_it_names_at_most_150_numbers_and_leaves_none_unnamed_but_those_of_formulas():
    named, others = census()
    assert 0 < len(named) <= 150
    # Tiny ones guard against a division by zero.
    assert {value for value in others if value > 1e-6} <= {0.5, 1, 2, 3, 4, 10}
