"""Derivatives of formulas, as trees of the same kind."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from solvers.arrays import Array, ArrayModule
from solvers.formula import Call, Formula, Tree

# What each argument adds to the derivative of f(a) or f(a, b), where d is that argument's own derivative.
# A function that is absent is constant in pieces. Roots are guarded: sqrt(x * t) does not change at x = 0.
_RULES = {
    "add": ("d", "d"),
    "subtract": ("d", "-d"),
    "multiply": ("d * b", "a * d"),
    "divide": ("d / b", "-d * f / b"),
    "mod": ("d", "d * (f - a) / b"),
    "power": ("where(d == 0 or b == 0, 0, d * b * a^(b - 1))", "where(f == 0, 0, d * f * log(a))"),
    "negative": ("-d",),
    "positive": ("d",),
    "abs": ("d * sign(a)",),
    "sqrt": ("where(d == 0, 0, d / (2 * f))",),
    "exp": ("d * f",),
    "log": ("d / a",),
    "log10": ("d / (log(10) * a)",),
    "sin": ("d * cos(a)",),
    "cos": ("-d * sin(a)",),
    "tan": ("d * (1 + f * f)",),
    "sinh": ("d * cosh(a)",),
    "cosh": ("d * sinh(a)",),
    "tanh": ("d * (1 - f * f)",),
    "arcsin": ("where(d == 0, 0, d / sqrt(1 - a * a))",),
    "arccos": ("where(d == 0, 0, -d / sqrt(1 - a * a))",),
    "arctan": ("d / (1 + a * a)",),
    "arcsinh": ("d / sqrt(a * a + 1)",),
    "arccosh": ("where(d == 0, 0, d / sqrt(a * a - 1))",),
    "arctanh": ("d / (1 - a * a)",),
    "arctan2": (
        "where(a == 0 and b == 0, 0, d * b / (a * a + b * b))",
        "where(a == 0 and b == 0, 0, -d * a / (a * a + b * b))",
    ),
    "hypot": ("where(f == 0, 0, d * a / f)", "where(f == 0, 0, d * b / f)"),
    "minimum": ("where(a <= b, d, 0)", "where(a <= b, 0, d)"),
    "maximum": ("where(a >= b, d, 0)", "where(a >= b, 0, d)"),
    "where": (None, "where(a, d, 0)", "where(a, 0, d)"),
}


def differentiated(tree: Tree, variable: str) -> Tree:
    """The derivative by one variable; 0.0 if that does not enter. A jump, as of `floor`, adds nothing.

    The result shares branches, with the formula and within itself. Visit each object once, as `evaluated`
    does, or the work may double with every nested root or power.
    """
    if not isinstance(tree, Call):
        return float(tree == variable)
    total: Tree = 0.0
    for rule, argument in zip(_RULES.get(tree.function, ()), tree.arguments, strict=False):
        if rule is not None and not _is_zero(slope := differentiated(argument, variable)):
            names = dict(zip("ab", tree.arguments, strict=False)) | {"f": tree, "d": slope}
            term = _substituted(_parsed(rule), names)
            total = term if _is_zero(total) else Call("add", (total, term))
    return total


def evaluated(tree: Tree, xp: ArrayModule, values: Mapping[str, Array]) -> Array:
    """As a `Formula` gives its value, but with each shared branch taken once, and at any depth."""
    known: dict[int, Array] = {}
    pending = [tree]
    while pending:
        node = pending.pop()
        if not isinstance(node, Call):
            known[id(node)] = values[node] if isinstance(node, str) else node
        elif missing := [argument for argument in node.arguments if id(argument) not in known]:
            pending += [node, *missing]
        elif id(node) not in known:
            known[id(node)] = _applied(
                node.function, [known[id(argument)] for argument in node.arguments], xp
            )
    return known[id(tree)]


def _applied(function: str, arguments: list[Array], xp: ArrayModule) -> Array:
    if function == "where" and np.isscalar(arguments[0]):
        return arguments[1 if arguments[0] else 2]
    with np.errstate(all="ignore"):
        if all(map(np.isscalar, arguments)):  # numbers stay on the host
            return getattr(np, function)(*arguments).item()
        return getattr(xp, function)(*arguments)


def _is_zero(tree: Tree) -> bool:
    return not isinstance(tree, Call) and tree == 0


@cache
def _parsed(rule: str) -> Tree:
    return Formula(rule, "abfd").tree


def _substituted(tree: Tree, names: Mapping[str, Tree]) -> Tree:
    if isinstance(tree, Call):
        return Call(tree.function, tuple(_substituted(argument, names) for argument in tree.arguments))
    return names[tree] if isinstance(tree, str) else tree
