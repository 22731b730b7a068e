"""Every small wrong edit that can be made to the code that computes numbers."""

import ast
import copy
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]

_COMPUTING = ("core/**/*.py", "exact/**/*.py", "questions/**/*.py", "notation.py")
# These lie among the others, but they read files or drive the compiler.
_NOT_COMPUTING = ("error_file.py", "compiler.py", "inlining.py")

# A comparison is turned round. Between floats, < in place of <= would seldom be wrong.
_OPERATORS: dict[type, type] = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult,
    ast.Pow: ast.Mult,
    ast.LShift: ast.RShift,
    ast.RShift: ast.LShift,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.Gt,
    ast.LtE: ast.GtE,
    ast.Gt: ast.Lt,
    ast.GtE: ast.LtE,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
_FUNCTIONS = {"min": "max", "max": "min", "minimum": "maximum", "maximum": "minimum"}


class Edit(NamedTuple):
    # The path starts at the root of the project.
    file: Path
    old: ast.AST
    new: ast.AST

    def __str__(self) -> str:
        return f"{self.file}:{self.old.lineno}: {ast.unparse(self.old)} -> {ast.unparse(self.new)}"

    def applied_to(self, source: bytes) -> bytes:
        lines, old = source.splitlines(keepends=True), self.old
        before = b"".join(lines[: old.lineno - 1]) + lines[old.lineno - 1][: old.col_offset]
        after = lines[old.end_lineno - 1][old.end_col_offset :] + b"".join(lines[old.end_lineno :])
        text = ast.unparse(self.new)
        if isinstance(self.new, ast.expr):
            text = f"({text})"
        return before + text.encode() + after


def all_edits() -> list[Edit]:
    package, edits = ROOT / "cirheston_cli", []
    for path in sorted(path for pattern in _COMPUTING for path in package.glob(pattern)):
        if path.name in _NOT_COMPUTING:
            continue
        for node in _nodes(ast.parse(path.read_bytes())):
            if new := _wrong_version(node):
                edits.append(Edit(path.relative_to(ROOT), node, new))
    return edits


def _nodes(node: ast.AST) -> Iterator[ast.AST]:
    """Formatted text is left out, since Python 3.11 does not say where its parts stand."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.JoinedStr):
            yield from _nodes(child)


def _wrong_version(node: ast.AST) -> ast.AST | None:
    new = copy.copy(node)
    match node:
        case ast.BinOp() | ast.AugAssign() | ast.BoolOp() if type(node.op) in _OPERATORS:
            new.op = _OPERATORS[type(node.op)]()
        case ast.Compare(ops=[first, *others]) if type(first) in _OPERATORS:
            new.ops = [_OPERATORS[type(first)](), *others]
        case ast.UnaryOp(op=ast.USub() | ast.Not()):
            return node.operand
        case ast.Call(func=ast.Name(id="abs") | ast.Attribute(attr="abs"), args=[argument]):
            return argument
        case ast.Call(func=ast.Name(id=name)) if name in _FUNCTIONS:
            new.func = ast.Name(_FUNCTIONS[name])
        case ast.Call(func=ast.Attribute(attr=name)) if name in _FUNCTIONS:
            new.func = ast.Attribute(node.func.value, _FUNCTIONS[name])
        case ast.Constant(value=value) if type(value) is int:
            # One more would hardly change a large count.
            new.value = value + 1 if value < 10 else 2 * value
        case ast.Constant(value=float(value)):
            new.value = 2 * value or 1.0
        case _:
            return None
    return new
