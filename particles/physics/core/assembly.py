"""A run's models, as one C++ header and one record of parameters a group."""

import numpy as np

from particles.backend.program import line_mark
from particles.physics.core.case import Case, Setting
from particles.physics.core.catalogue import models
from particles.physics.core.model import Model, Turning
from particles.physics.core.variables import VariableRow
from particles.physics.core.vocabulary import Vocabulary

# Each hook becomes one function, which runs the statements of every model that the particle's group has.
HOOKS = {
    "birth": "const Particle& p, Variables& state, Forces& sum",
    "forces": "const Particle& p, const Variables& state, Forces& sum, Rates& rate, Rates& decay",
    "respond": "const Particle& p, Variables& state, Past<SPACE>& past, const Stencil& stencil, Move& move",
    "step": "const Particle& p, Variables& state, double dt, Move& move, Forces& sum",
    "settle": "const Cloud& cloud, i64 i, Variables& state, double time, double dt",
    "look": "Particle& p, Variables& state",
}


class Physics:
    """Numbers go into the records and never into the header, so that changing one compiles nothing."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.cases = [
            Case(setting, number, Vocabulary(setting.needs, setting.space, group.diameter is not None))
            for number, group in enumerate(setting.config.particles)
        ]
        self.groups = [_models_of(case) for case in self.cases]
        self.models = [model for group in self.groups for model in group]
        self.row = VariableRow((v for model in self.models for v in model.variables), setting.space)
        for need in {need for model in self.models for need in model.samples}:
            setattr(setting.needs, need, True)
        # Groups whose models print alike share the code.
        texts = {_text(model): model for model in sorted(self.models, key=lambda m: models().index(type(m)))}
        self._distinct, self._place = list(texts.values()), {text: n for n, text in enumerate(texts)}

    def has(self, trait: str) -> bool:
        """Whether any model has this hook or flag."""
        return any(getattr(model, trait) for model in self.models)

    def describe(self, number: int) -> str:
        """What a group has besides Stokes drag and gravity."""
        return ", ".join(filter(None, (model.describe() for model in self.groups[number])))

    @property
    def constants(self) -> dict[str, int]:
        """What tracking/kernels/particle.h must be compiled with, beside `headers`."""
        setting = self.setting
        swirl = -1 if setting.swirl is None else setting.needs.scalar(setting.swirl)
        return {"DIM": setting.dim, "RDIM": setting.dim, "SPACE": setting.space, "SWIRL_SCALAR": swirl}

    @property
    def headers(self) -> dict[str, str]:
        numbered = list(enumerate(self._distinct))
        parts = [self.row.declarations()]
        parts += [
            f"constexpr bool {trait.upper()} = {int(self.has(trait))};\n"
            for trait in ("nonlinear", "wanders", "resizes")
        ]
        parts += [f"struct Parameters{n} {{\n{_members(model)}}};  // shared\n" for n, model in numbered]
        members = "".join(f"  Parameters{n} model{n};\n" for n, _ in numbered)
        parts.append(
            f"struct Material {{\n  i64 starts_with_fluid;\n  Space velocity;\n{members}}};  // shared\n"
        )
        parts += dict.fromkeys(model.definitions + "\n" for model in self._distinct)
        for hook, signature in HOOKS.items():
            parameters = ", ".join(
                f"[[maybe_unused]] {p}" for p in f"const Material& material, {signature}".split(", ")
            )
            parts.append(f"{line_mark(1, 'generated/physics.h')}INLINE void {hook}_hook({parameters}) {{\n")
            parts += [
                f"if (const auto& my = material.model{n}; my.present) {{\n{getattr(model, hook)}\n}}\n"
                for n, model in numbered
                if getattr(model, hook)
            ]
            parts.append("}\n")
        return {"physics.h": "".join(parts)}

    def materials(self, dtype: np.dtype) -> np.ndarray:
        """Each group's `struct Material`."""
        records = np.zeros(len(self.groups), dtype)
        for record, case, group in zip(records, self.cases, self.groups, strict=True):
            record["starts_with_fluid"] = case.group.velocity == "fluid"
            record["velocity"] = (
                0 if record["starts_with_fluid"] else case.vector(case.group.velocity, "velocity")
            )
            for model in group:
                own = record[f"model{self._place[_text(model)]}"]
                own["present"] = 1
                for name, value in _parameters(model).items():
                    own[name] = value
        return records


def _models_of(case: Case) -> list[Model]:
    """Formulas are printed last, since they may name any model's variables."""
    chosen = [kind(case) for kind in models() if kind.applies(case)]
    for variable in (variable for model in chosen for variable in model.variables):
        if name := variable.shown:
            is_vector = variable.turning != Turning.SCALAR
            case.vocabulary.add_variable(name, variable.member, is_vector, f"{case.key}.variables.{name}")
    for model in chosen:
        model.print_formulas()
    return chosen


def _parameters(model: Model) -> dict[str, float | np.ndarray | list[float]]:
    return {name: value for name, value in model.parameters.items() if np.size(value)}


def _members(model: Model) -> str:
    def member(name: str, value: object) -> str:
        if isinstance(value, list):
            return f"  double {name}[{len(value)}];\n"
        return f"  {'Space' if isinstance(value, np.ndarray) else 'double'} {name};\n"

    return "  i64 present;\n" + "".join(member(name, value) for name, value in _parameters(model).items())


def _text(model: Model) -> tuple[str, ...]:
    return (type(model).__name__, _members(model), *(getattr(model, hook) for hook in HOOKS))
