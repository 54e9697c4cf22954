"""Spells CVXPY expressions for messages: short, with no arrays and no names that CVXPY made up."""

from typing import Any

import cvxpy as cp
import numpy as np

MAX_LENGTH = 120
MAX_DEPTH = 6
MAX_ARGUMENTS = 4
MAX_SPELLED_ENTRIES = 4

_OPERATORS = {
    "AddExpression": "+",
    "MulExpression": "@",
    "multiply": "*",
    "DivExpression": "/",
    "Equality": "==",
    "Inequality": "<=",
}
_UNWRITTEN = {"Promote", "broadcast_to", "psd_wrap", "nonneg_wrap", "nonpos_wrap", "symmetric_wrap"}
_NAMES = {
    "Pnorm": "norm",
    "Power": "power",
    "GeoMean": "geo_mean",
    "QuadForm": "quad_form",
    "Sum": "sum",
    "Trace": "trace",
    "Hstack": "hstack",
    "Vstack": "vstack",
}


def given_name(leaf: cp.Variable | cp.Parameter) -> str | None:
    """Return the name that the user gave a variable or parameter, or None where CVXPY made one up."""
    return None if leaf.name() in (f"var{leaf.id}", f"param{leaf.id}") else leaf.name()


def quoted(part: object) -> str:
    """Spell an expression or constraint on one short line.

    Examples
    --------
    >>> quoted(cp.sum(np.ones((3, 50)) @ cp.Variable(50)) <= cp.Variable(name="peak"))
    'sum(<3x50 array> @ <variable of 50>) <= peak'
    """
    is_tree = isinstance(part, cp.Expression | cp.Constraint)
    text = " ".join((_spelled(part, MAX_DEPTH) if is_tree else str(part)).split())
    return text if len(text) <= MAX_LENGTH else f"{text[: MAX_LENGTH // 2]} ... {text[-MAX_LENGTH // 2 :]}"


def short_name(source: Any) -> str:
    """Name an atom by its function, and a constraint by its label."""
    if isinstance(source, cp.Constraint):
        return source.label or ("a constraint" if len(source.dual_variables) == 1 else type(source).__name__)
    if not isinstance(source, cp.Expression):
        return "a cone"
    name = type(source).__name__.removesuffix("Approx")
    if name == "quad_over_lin" and _is_number(source.args[1], 1):
        return "sum_squares"
    if name == "Power":
        return {2.0: "square", 0.5: "sqrt", -1.0: "inv_pos"}.get(source.p.value.item(), "power")
    return _NAMES.get(name, name)


def _is_number(expression: cp.Expression, number: float) -> bool:
    return isinstance(expression, cp.Constant) and expression.size == 1 and expression.value == number


def _spelled(node: Any, depth: int) -> str:
    if isinstance(node, cp.Variable | cp.Parameter | cp.Constant):
        return _leaf(node)
    kind = type(node).__name__
    if kind in _UNWRITTEN:
        return _spelled(node.args[0], depth)
    if depth == 0:
        return "..."
    name = kind if isinstance(node, cp.Constraint) else short_name(node)
    args = node.args[:1] if name == "sum_squares" else node.args
    parts = [_spelled(arg, depth - 1) for arg in args[:MAX_ARGUMENTS]] + ["..."] * (len(args) > MAX_ARGUMENTS)
    if kind not in ("AddExpression", "Equality", "Inequality"):
        bracketed = [
            f"({part})" if type(arg).__name__ == "AddExpression" else part
            for arg, part in zip(args, parts, strict=False)
        ]
        if kind in _OPERATORS:
            return f" {_OPERATORS[kind]} ".join(bracketed)
        if kind == "NegExpression":
            return f"-{bracketed[0]}"
        if kind == "transpose":
            return f"{bracketed[0]}.T"
        if kind in ("index", "special_index"):
            return f"{bracketed[0]}[{'...' if node.size > 1 or kind != 'index' else _position(node)}]"
        return f"{name}({', '.join(parts)})"
    return f" {_OPERATORS[kind]} ".join(parts).replace("+ -", "- ")


def _position(node: Any) -> str:
    return ", ".join(str(key.start) for key in node.key)


def _leaf(leaf: Any) -> str:
    shape = "x".join(map(str, leaf.shape))
    if not isinstance(leaf, cp.Constant):
        noun = "variable" if isinstance(leaf, cp.Variable) else "parameter"
        return given_name(leaf) or (f"<{noun} of {shape}>" if shape else f"<{noun}>")
    if leaf.size > MAX_SPELLED_ENTRIES or leaf.ndim > 1:
        return f"<{shape} array>" if leaf.ndim > 1 else f"<array of {shape}>"
    value = leaf.value.toarray() if hasattr(leaf.value, "toarray") else leaf.value
    numbers = ", ".join(f"{entry:g}" for entry in np.ravel(value))
    return f"[{numbers}]" if leaf.shape else numbers
