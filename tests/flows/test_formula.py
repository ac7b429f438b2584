import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.errors import InputError
from solvers.formula import FUNCTIONS, Formula

X, Y = np.array([-1.5, 0.25, 2.0]), np.array([0.5, -2.0, 3.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - x^2*y", 1 - X**2 * Y),
        ("-x**2", -(X**2)),
        ("2^3^2 + 0*x", 512 + 0 * X),
        ("2^-1*x + 1/2", X / 2 + 0.5),
        ("1.5D-1*x + 1e2 + .5 + 010", 0.15 * X + 110.5),
        ("sin(pi*x)\n  * cos(y)", np.sin(np.pi * X) * np.cos(Y)),
        ("atan2(y, x)", list(map(math.atan2, Y, X))),
        ("max(x, y) - min(x, y)", abs(X - Y)),
        ("where(x > 0, sqrt(x), -1)", [-1, 0.5, 2**0.5]),
        ("where(1 > 2, x, y)", Y),
        ("(x > 0) + (y > 0) - (x > 1)", [1, 1, 1]),
        ("0 < x <= 1 or not y < 3", [False, True, True]),
        ("x % 1", [0.5, 0.25, 0]),
    ],
)
def test_formulas_mean_what_they_do_on_paper(text, expected):
    np.testing.assert_allclose(Formula(text)(x=X, y=Y), expected, rtol=1e-15)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if hasattr(math, name.replace("arc", "a"))])
def test_functions_agree_with_the_standard_library(name):
    arguments = [1.3 if "cosh" in name else 0.3, 0.7][: FUNCTIONS[name][1]]
    value = Formula(f"{name}({', '.join(map(str, arguments))})")()
    assert value == pytest.approx(getattr(math, name.replace("arc", "a"))(*arguments), rel=1e-14)


def test_names_are_the_variables_used_and_a_constant_may_be_called_lambda():
    formula = Formula("exp(lambda*x) + t^t", constants={"lambda": 2})
    assert formula.names == {"x", "t"}
    assert formula(x=1, t=-1) == pytest.approx(math.e**2 - 1)
    with pytest.raises(InputError, match="uses t"):
        formula(x=1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "cannot contain"),
        ("exec(x)", "unknown function exec"),
        ("x.real", "only arithmetic"),
        ("[x for x in y]", "cannot contain"),
        ("x if y else t", "cannot be read"),
        ("sin(x=1)", "only arithmetic"),
        ("2x", "2\\*x"),
        ("1j", "cannot be read"),
        ("x # y", "cannot contain"),
        ("x > 0 & y > 0", "write `and`"),
        ("x // 2", "unknown operator"),
        ("0,5*x", "decimals with a point"),
        ("Sin(x)", "did you mean sin"),
        ("X", "did you mean x"),
        ("sin(x, y)", "takes 1"),
        ("0 < x + y < 1", "join them"),
        ("", "cannot be read"),
        pytest.param("x+" * 6000 + "x", "limit of 10,000", id="long"),
        pytest.param("x+" * 4000 + "x", "limit of 200", id="chained"),
        pytest.param("-" * 9000 + "x", "limit of 200", id="signs"),
        pytest.param("(" * 4000 + "x" + ")" * 4000, "limit of 200", id="nested"),
        pytest.param("x or " * 1500 + "x", "limit of 200", id="alternatives"),
    ],
)
def test_anything_but_mathematics_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Formula(text)


def test_huge_numbers_overflow_instead_of_filling_memory():
    assert Formula("9^9^9^9")() == Formula("9" * 5000)() == Formula("1/0")() == math.inf


PIECES = ["x", "t", "1", "0", "2.5", "1e999", "(", ")", ",", "sin(", "where(", "max(", *"+-*/^%<>.= "]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*PIECES, " and ", " not ", "=="]), max_size=9).map("".join))
def test_any_text_is_refused_or_gives_real_numbers(text):
    with contextlib.suppress(InputError):
        assert np.asarray(Formula(text)(x=X, t=-2)).dtype in (float, bool)
