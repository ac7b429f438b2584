"""Users' formulas. Python's parser reads one, a whitelist turns it into a tree, and only that is evaluated.

All arithmetic is in floating point, so the work is at most one array operation for each character.
"""

import ast
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from solvers.arrays import Array, ArrayModule
from solvers.errors import InputError
from solvers.text import NUMBER, quoted, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 200

# The name in a formula: the name in NumPy and CuPy, and the number of arguments.
FUNCTIONS = {
    **{name: (name, 1) for name in ("sqrt", "exp", "log", "log10", "abs", "sign", "floor", "ceil")},
    **{name: (name, 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{
        prefix + name: ("arc" + name, 2 if name == "tan2" else 1)
        for prefix in ("a", "arc")
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    },
    "hypot": ("hypot", 2),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    "mod": ("mod", 2),
    "where": ("where", 3),
}
RESERVED = frozenset({*FUNCTIONS, "pi", "and", "or", "not"})

_ARITHMETIC: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Mod: "mod",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
}
_LOGIC: dict[type, str] = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Not: "logical_not",
}
_WORD = re.compile(rf"(?P<name>[A-Za-z_]\w*)|(?![+-]){NUMBER.pattern}", re.ASCII)
_STRAY = re.compile(r"[^\w\s.,()+\-*/^%<>=!]", re.ASCII)


@dataclass(frozen=True)
class Call:
    """A node of a parsed formula. `function` is NumPy's name for it."""

    function: str
    arguments: tuple["Tree", ...]


Tree: TypeAlias = Call | str | float  # a string is a variable


class Formula:
    """An expression in `variables`, named `constants` and pi. `names` holds the variables that it uses."""

    def __init__(
        self,
        text: str | float,
        variables: Sequence[str] = ("x", "y", "z", "t"),
        constants: Mapping[str, float] | None = None,
    ) -> None:
        self.text = str(text)
        self.names: set[str] = set()
        self._variables = tuple(variables)
        self._constants = {"pi": math.pi, **(constants or {})}
        self.tree = self._checked(self._parsed(), depth=0)
        self.is_condition = _is_condition(self.tree)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __call__(self, xp: ArrayModule = np, **values: Array) -> Array:
        """The value over the variables used: boolean for a condition, and perhaps NaN or infinite."""
        if missing := self.names - values.keys():
            raise self._error(f"uses {min(missing)}, but there is only {', '.join(values)} here")
        values = {name: float(v) if isinstance(v, int | np.integer) else v for name, v in values.items()}
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, xp, values)

    def _error(self, problem: str) -> InputError:
        return InputError(f"the formula {quoted(self.text)} {problem}")

    def _parsed(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            raise self._error(f"is longer than the limit of {MAX_LENGTH:,} characters")
        text = " ".join(self.text.replace("\N{MINUS SIGN}", "-").split())
        if stray := _STRAY.search(text):
            advice = "write `and` or `or`" if stray[0] in "&|" else "use numbers, names and + - * / ^ ( )"
            raise self._error(f"cannot contain {stray[0]!r}; {advice}")
        if text.count("(") != text.count(")"):
            raise self._error("has unbalanced brackets; in YAML, put a formula that has commas in quotes")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(_WORD.sub(_respelled, text).replace("^", "**").strip(), mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except SyntaxError as error:
            if "nested" in error.msg:
                raise self._too_deep() from None
            raise self._error("cannot be read; write products as 2*x and equality as ==") from None

    def _too_deep(self) -> InputError:
        return self._error(f"nests or chains more than the limit of {MAX_DEPTH} operations")

    def _checked(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        match node:
            case ast.Constant(value=float(value)):
                return value
            case ast.Name(id=name):
                return self._named(name[1:])
            case ast.UnaryOp(op=operator, operand=operand):
                return self._operation(operator, [self._checked(operand, depth + 1)])
            case ast.BinOp(left=left, op=operator, right=right):
                return self._operation(operator, [self._checked(side, depth + 1) for side in (left, right)])
            case ast.BoolOp(op=operator, values=values):
                parts = [self._checked(value, depth + len(values)) for value in values]
                return reduce(lambda a, b: self._operation(operator, [a, b]), parts)
            case ast.Compare(left=left, ops=[operator], comparators=[right]):
                return self._operation(operator, [self._checked(side, depth + 1) for side in (left, right)])
            case ast.Compare(left=left, ops=[first, second], comparators=[ast.Name() as middle, right]):
                low, inner, high = (self._checked(side, depth + 2) for side in (left, middle, right))
                tests = self._operation(first, [low, inner]), self._operation(second, [inner, high])
                return Call("logical_and", tests)
            case ast.Compare():  # a longer middle would be evaluated twice, and nesting would multiply that
                raise self._error("chains comparisons around more than a name; join them with `and`")
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._function(name[1:], [self._checked(part, depth + 1) for part in arguments])
            case ast.Tuple():
                raise self._error("has a comma outside a function; write decimals with a point")
        raise self._error("may hold only arithmetic, comparisons, and, or, not and functions such as sin(x)")

    def _named(self, name: str) -> Tree:
        if name in self._variables:
            self.names.add(name)
            return name
        if name in self._constants:
            return float(self._constants[name])
        known = [*self._variables, *self._constants]
        raise self._error(f"uses the unknown name {name}; {suggestion(name, known)}")

    def _operation(self, operator: ast.AST, operands: list[Tree]) -> Tree:
        if type(operator) in _LOGIC:
            return Call(_LOGIC[type(operator)], tuple(operands))
        if type(operator) in _ARITHMETIC:
            return Call(_ARITHMETIC[type(operator)], tuple(map(_numeric, operands)))
        raise self._error("has an unknown operator; use + - * / % ^ and < <= > >= == !=")

    def _function(self, name: str, arguments: list[Tree]) -> Tree:
        if name not in FUNCTIONS:
            raise self._error(f"calls the unknown function {name}; {suggestion(name, FUNCTIONS)}")
        function, count = FUNCTIONS[name]
        if len(arguments) != count:
            raise self._error(f"gives {name} {len(arguments)} arguments, but it takes {count}")
        first = arguments[0] if name == "where" else _numeric(arguments[0])
        return Call(function, (first, *map(_numeric, arguments[1:])))


def _respelled(word: re.Match[str]) -> str:
    """Names get a prefix, so that `lambda` is one like any other; numbers all become floating point."""
    if word["name"]:
        return word[0] if word[0] in ("and", "or", "not") else f" _{word[0]}"
    digits = word[0].lower().replace("d", "e")
    return f" {digits}. " if digits.isdigit() else f" {digits} "


def _is_condition(tree: Tree) -> bool:
    return isinstance(tree, Call) and tree.function in _LOGIC.values()


def _numeric(tree: Tree) -> Tree:
    """In arithmetic a condition counts as 0 or 1; NumPy would take the sum of two for their `or`."""
    return Call("multiply", (tree, 1.0)) if _is_condition(tree) else tree


def _evaluate(tree: Tree, xp: ArrayModule, values: Mapping[str, Array]) -> Array:
    if not isinstance(tree, Call):
        return values[tree] if isinstance(tree, str) else tree
    arguments = []
    for argument in tree.arguments:  # a comprehension would double the depth of the stack
        arguments.append(_evaluate(argument, xp, values))
    if all(map(np.isscalar, arguments)):  # scalars stay on the host
        return getattr(np, tree.function)(*arguments).item()
    if tree.function == "where" and np.isscalar(arguments[0]):
        return arguments[1] if arguments[0] else arguments[2]
    return getattr(xp, tree.function)(*arguments)
