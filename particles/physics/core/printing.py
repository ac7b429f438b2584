"""Formulas as C++. Only the parsed tree is printed, from fixed words, so no user's text reaches a compiler."""

import re
from collections.abc import Callable

from solvers.formula import Call, Tree

_INFIX = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/"},
    **{
        "less": "<",
        "less_equal": "<=",
        "greater": ">",
        "greater_equal": ">=",
        "equal": "==",
        "not_equal": "!=",
    },
}
_FORMS = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _INFIX.items()},
    **{name: f"{name}({{0}})" for name in ("sqrt", "exp", "log", "log10", "floor", "ceil")},
    **{name + h: f"{name}{h}({{0}})" for name in ("sin", "cos", "tan") for h in ("", "h")},
    **{f"arc{name}{h}": f"a{name}{h}({{0}})" for name in ("sin", "cos", "tan") for h in ("", "h")},
    **{name: f"{name}({{0}}, {{1}})" for name in ("hypot", "minimum", "maximum")},
    "arctan2": "atan2({0}, {1})",
    "power": "pow({0}, {1})",
    "mod": "modulo({0}, {1})",
    "abs": "fabs({0})",
    "sign": "signum({0})",
    "negative": "-{0}",
    "positive": "{0}",
    "where": "{0} != 0 ? {1} : {2}",
    "logical_and": "{0} != 0 && {1} != 0",
    "logical_or": "{0} != 0 || {1} != 0",
    "logical_not": "{0} == 0",
}
# A library's `pow` costs as much as the rest of a step's forces.
_POWERS = {
    1.0: "{0}",
    2.0: "{0} * {0}",
    3.0: "{0} * {0} * {0}",
    4.0: "({0} * {0}) * ({0} * {0})",
    0.5: "sqrt({0})",
}
_NUMBER = re.compile(r"#(\d+)")  # as no user can name anything


class Printer:
    """Prints one statement an operation. A formula's numbers go into `numbers`, so changing one compiles nothing.

    `expression` gives the C++ of a name, and `array` is what the kernel calls `numbers`.
    """

    def __init__(self, expression: Callable[[str], str], array: str = "my.numbers") -> None:
        self._expression, self._array = expression, array
        self.numbers: list[float] = []
        self._lines: list[str] = []
        self._printed: dict[int, tuple[Tree, str]] = {}  # by identity; it keeps the tree alive

    def lifted(self, tree: Tree) -> Tree:
        """The tree with a name in place of each number."""
        if isinstance(tree, str):
            return tree
        if not isinstance(tree, Call):
            self.numbers.append(tree)
            return f"#{len(self.numbers) - 1}"
        if _is_simple_power(tree):
            return Call("power", (self.lifted(tree.arguments[0]), tree.arguments[1]))
        return Call(tree.function, tuple(map(self.lifted, tree.arguments)))

    def value(self, tree: Tree) -> str:
        """An expression for a lifted tree, which holds after the statements so far."""
        if isinstance(tree, str):
            number = _NUMBER.fullmatch(tree)
            return f"{self._array}[{number[1]}]" if number else self._expression(tree)
        if not isinstance(tree, Call):
            return f"({float(tree).hex()})"
        if id(tree) not in self._printed:
            form = _POWERS[tree.arguments[1]] if _is_simple_power(tree) else _FORMS[tree.function]  # type: ignore[index]
            text = form.format(*map(self.value, tree.arguments))
            name = f"term{len(self._printed)}"
            self._printed[id(tree)] = (tree, name)
            self.say(f"const double {name} = {text};")
        return self._printed[id(tree)][1]

    def say(self, statement: str) -> None:
        self._lines.append(statement)

    def take(self) -> str:
        """The statements so far. What is printed next starts afresh."""
        text = "".join(f"{line}\n" for line in self._lines)
        self._lines, self._printed = [], {}
        return text


def _is_simple_power(call: Call) -> bool:
    return call.function == "power" and isinstance(call.arguments[1], float) and call.arguments[1] in _POWERS
