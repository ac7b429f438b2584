"""A statistic's formulas, checked, and printed as the C++ that kernels/tally.h includes."""

from collections.abc import Sequence
from contextlib import suppress

from particles.config.statistics import StatisticSettings
from particles.physics.core.assembly import Physics
from particles.physics.core.printing import Printer
from particles.physics.core.vocabulary import AXES
from solvers.errors import InputError
from solvers.formula import Formula

REGISTER = 4  # numbers that most CPUs add at once
_NUMBERS = "[[maybe_unused]] const double* numbers"
_OF_A_PARTICLE = f"{_NUMBERS}, [[maybe_unused]] const Particle& p, [[maybe_unused]] const Variables& state"


class Formulas:
    """Making them tells the run's physics what more to sample.

    All groups share the code. One that lacks a variable or a diameter has NaN there, as in frames.
    """

    def __init__(self, settings: StatisticSettings, key: str, physics: Physics) -> None:
        self._key, self._axes = key, AXES[: physics.setting.dim]
        self._vocabularies = [case.vocabulary for case in physics.cases]
        self._vocabulary = self._vocabularies[0]  # of the formula that is being printed
        self._printer = Printer(lambda name: self._vocabulary.expression(name), "numbers")

        bins = [(bins.of, f"bins.{n}.of") for n, bins in enumerate(settings.bins)]
        means = [(text, f"means.{name}") for name, text in settings.means.items()]
        self.of_place = []  # the formulas of the bins, if the mesh is to be measured by them
        if settings.concentration:
            self.of_place = [self._of_place(*pair, "a concentration's bins") for pair in bins]
        used = 1 + len(means)  # the count and the sums, which are padded to `width`
        self.width = used if used < 3 else -(-used // REGISTER) * REGISTER
        self.header = "".join(
            [
                f"constexpr int BINNED = {len(bins)}, MEANS = {len(means)}, WIDTH = {self.width};\n",
                self._selection(settings.where),
                self._values("bin_values", bins),
                self._values("mean_values", means),
                self._surface(settings.crossing),
            ]
        )
        self.numbers = self._printer.numbers

    def _selection(self, text: str | None) -> str:
        value = "1"
        if text is not None:
            formula = self._parse(text, "where")
            if not formula.is_condition:
                raise InputError(f'{self._key}.where must be a condition, such as "vx > 0"')
            value = self._print(formula)
        return f"INLINE bool selects({_OF_A_PARTICLE}) {{\n{self._printer.take()}return {value} != 0;\n}}\n"

    def _values(self, function: str, texts: Sequence[tuple[str, str]]) -> str:
        for n, (text, key) in enumerate(texts):
            self._printer.say(f"values[{n}] = {self._print(self._parse(text, key))};")
        head = f"INLINE void {function}({_OF_A_PARTICLE}, [[maybe_unused]] double* values)"
        return f"{head} {{\n{self._printer.take()}}}\n"

    def _surface(self, text: str | None) -> str:
        if text is None:
            return ""
        formula = self._of_place(text, "crossing", "a surface")
        if formula.is_condition or not formula.names:
            raise InputError(
                f'{self._key}.crossing must be a formula that is zero on the surface, such as "x - 3"'
            )
        value = self._print(formula)
        body = f"const struct {{ Space x; }} p = {{x}};\n{self._printer.take()}return {value};\n"
        return f"INLINE double surface({_NUMBERS}, const Space& x) {{\n{body}}}\n"

    def _of_place(self, text: str, key: str, what: str) -> Formula:
        formula = self._parse(text, key)
        if others := sorted(formula.names - set(self._axes)):
            raise InputError(
                f"{self._key}.{key} uses {others[0]}, but {what} may use only {', '.join(self._axes)}"
            )
        return formula

    def _parse(self, text: str, key: str) -> Formula:
        """In the words of the first group that has them all. If none has, the richest says what is wrong."""
        for vocabulary in self._vocabularies:
            self._vocabulary = vocabulary
            with suppress(InputError):
                return vocabulary.parse(text, key)
        return max(self._vocabularies, key=lambda words: len(words.names)).parse(text, f"{self._key}.{key}")

    def _print(self, formula: Formula) -> str:
        return self._printer.value(self._printer.lifted(formula.tree))
