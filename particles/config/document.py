"""A config as plain data that remembers where each value came from: a line, or a --set."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from particles.config.base import Fault, Keys
from solvers.errors import InputError
from solvers.text import UNREADABLE, quoted, read_text

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 50_000  # after aliases are expanded

_STANDARD = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
_NULLS = ("", "~", "null", "Null", "NULL")
_ADVICE = {  # by a phrase of the parser's complaint
    "'\\t'": "indent with spaces, not tabs",
    "alias": "put text that starts with * in quotes",
    "escape": "put text that has backslashes in single quotes",
    "single document": "remove the second ---",
}


class Document:
    """`data` holds only dicts, lists and single values. YAML's single values are all text, or None."""

    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any], required: Sequence[str]) -> None:
        self.faults: list[tuple[str, Fault]] = []  # each with its place
        self._places: dict[Keys, str] = {}
        self._values = 0
        if isinstance(source, Mapping):
            self.folder, self._places[()] = Path.cwd(), "config"
            self.data = self._copied(source, ())
        else:
            path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises for an unknown user)
            text = read_text(path, MAX_BYTES)
            self.folder, self._places[()] = path.absolute().parent, str(path)
            self.data = self._parsed(text, (), str(path), numbered=True)
        if not isinstance(self.data, dict):
            sections = " and ".join(", ".join(required).rsplit(", ", 1))
            raise InputError(
                f"{self.place(())}: a config needs the sections {sections}, each as `name:`"
                " with its settings below; `particles init` writes an example"
            )

    def place(self, keys: Keys) -> str:
        """Where that value was given, or else the nearest thing that holds it."""
        known: Keys = ()
        for key in keys:
            if (*known, key) in self._places:
                known = (*known, key)
            elif key != 0:  # one value may have stood for a list of one
                break
        return self._places[known]

    def override(self, setting: str) -> None:
        """Apply a --set of the form `time.dt=1e-3`. A list takes an index, or none if it has one entry."""
        place = f"--set {setting if setting.isprintable() and len(setting) < 80 else quoted(setting)}"
        name, equals, text = (part.strip() for part in setting.partition("="))
        parts = name.split(".")
        if not equals or not all(parts) or len(parts) > MAX_DEPTH:
            raise InputError(f"{place}: write it as key=value, such as time.dt=1e-3")
        keys, holder = self._reach(parts, place)
        self._places = {old: at for old, at in self._places.items() if old[: len(keys)] != keys}
        if text.startswith(("[", "{", '"', "'")):
            holder[keys[-1]] = self._parsed(text, keys, place, numbered=False)
        else:  # so that a glob or a formula needs no second layer of quotes
            holder[keys[-1]] = None if text in _NULLS else text
        self._places[keys] = place

    def _reach(self, parts: list[str], place: str) -> tuple[Keys, Any]:
        """The keys that `parts` name and the container of the last, made where missing."""
        keys: Keys = ()
        holder: Any = self.data
        for part, following in zip(parts, [*parts[1:], None], strict=True):
            if (
                isinstance(holder, list)
                and len(holder) == 1
                and isinstance(holder[0], dict)
                and not _is_index(part)
            ):
                keys, holder = (*keys, 0), holder[0]
            key: str | int = part
            if isinstance(holder, list):
                if not _is_index(part) or int(part) > len(holder):
                    raise InputError(
                        f"{place}: {dotted(keys)} is a list, so {part} must be an index from 0"
                        f" to {max(len(holder) - 1, 0)}, or {len(holder)} to add an entry"
                    )
                key = int(part)
                holder += [None] * (key == len(holder))
            else:
                holder.setdefault(key, None)
            keys = (*keys, key)
            self._places.setdefault(keys, place)
            if following is None:
                break
            if _is_index(following) and not isinstance(holder[key], list):
                holder[key] = [] if holder[key] is None else [holder[key]]
                self._move(keys, (*keys, 0))
            elif not isinstance(holder[key], list | dict):
                if holder[key] is not None:
                    raise InputError(
                        f"{place}: {dotted(keys)} is a single value; set all of it, as {{key: value}}"
                    )
                holder[key] = {}
            holder = holder[key]
        return keys, holder

    def _move(self, old: Keys, new: Keys) -> None:
        inside = {keys: at for keys, at in self._places.items() if keys[: len(old)] == old}
        self._places |= {(*new, *keys[len(old) :]): at for keys, at in inside.items()}

    def _count(self, keys: Keys, place: str) -> None:
        self._values += 1
        if len(keys) > MAX_DEPTH:
            raise InputError(
                f"{place}: nests deeper than the limit of {MAX_DEPTH} levels, or contains itself"
            )
        if self._values > MAX_VALUES:
            raise InputError(f"{place}: holds more than the limit of {MAX_VALUES:,} values, counting aliases")

    def _copied(self, value: Any, keys: Keys) -> Any:
        self._count(keys, "config")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): self._copied(item, (*keys, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._copied(item, (*keys, index)) for index, item in enumerate(value)]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def _parsed(self, text: str, keys: Keys, name: str, *, numbered: bool) -> Any:
        def at(line: int) -> str:
            return f"{name}:{line + 1}" if numbered else name

        def built(node: yaml.Node, keys: Keys) -> Any:
            place = at(node.start_mark.line)
            self._count(keys, place)
            if node.tag not in _STANDARD:
                raise InputError(
                    f"{place}: the YAML tag {quoted(node.tag)} is not allowed; give a plain value"
                )
            if isinstance(node, yaml.ScalarNode):
                if UNREADABLE in node.value:
                    raise InputError(f"{place}: {quoted(node.value)} is not in UTF-8; save the file as UTF-8")
                return None if node.style is None and node.value in _NULLS else node.value
            if isinstance(node, yaml.SequenceNode):
                self._places |= {(*keys, i): at(item.start_mark.line) for i, item in enumerate(node.value)}
                return [built(item, (*keys, index)) for index, item in enumerate(node.value)]
            mapping = {}
            for key, (line, item) in entries(node, keys, 0).items():
                self._places[*keys, key] = at(line)
                mapping[key] = built(item, (*keys, key))
            return mapping

        def entries(node: yaml.Node, keys: Keys, merges: int) -> dict[str, tuple[int, yaml.Node]]:
            """A mapping's own entries over those that it merges in with <<."""
            own: dict[str, tuple[int, yaml.Node]] = {}
            for key, item in node.value:
                line = key.start_mark.line
                self._count((*keys, *[0] * merges), at(line))
                if not isinstance(key, yaml.ScalarNode):
                    raise InputError(f"{at(line)}: a key must be a plain name")
                if key.value in own:
                    first = f"; it is also on line {own[key.value][0] + 1}" * numbered
                    self.faults.append((at(line), ((*keys, key.value), f"is given twice{first}; keep one")))
                own[key.value] = line, item
            if "<<" in own:
                line, item = own.pop("<<")
                for other in item.value if isinstance(item, yaml.SequenceNode) else [item]:
                    if not isinstance(other, yaml.MappingNode):
                        raise InputError(f"{at(line)}: << must be given a mapping, or a list of them")
                    own = entries(other, keys, merges + 1) | own
            return own

        try:
            root = yaml.compose(text.replace("\N{NO-BREAK SPACE}", " "), _Composer)
        except yaml.MarkedYAMLError as error:
            marks = [mark.line for mark in (error.context_mark, error.problem_mark) if mark]
            problem = ", ".join(filter(None, (error.context, error.problem)))
            advice = next(
                (a for phrase, a in _ADVICE.items() if phrase in problem),
                "check indents, brackets and quotes",
            )
            since = f" from line {marks[0] + 1} on" if numbered and marks[0] != marks[-1] else ""
            raise InputError(f"{at(marks[-1])}: is not valid YAML{since}: {problem}; {advice}") from None
        except yaml.reader.ReaderError as error:
            raise InputError(
                f"{at(text.count(chr(10), 0, error.position))}: holds a control character; remove it"
            ) from None
        except (ValueError, OverflowError):  # the scanner's, for an escape that is beyond Unicode
            raise InputError(f"{name}: is not valid YAML; {_ADVICE['escape']}") from None
        return None if root is None else built(root, keys)


class _Composer(yaml.BaseLoader):
    """Builds nodes and never objects, and stops early on a text that is past the limits."""

    _depth = _nodes = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        self._depth, self._nodes = self._depth + 1, self._nodes + 1
        if self._depth > MAX_DEPTH or self._nodes > MAX_VALUES:
            problem = f"it passes the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


def dotted(keys: Keys) -> str:
    return ".".join(key if key.isprintable() and 0 < len(key) < 80 else quoted(key) for key in map(str, keys))


def _is_index(part: str) -> bool:
    return part.isdecimal() and len(part) < 10
