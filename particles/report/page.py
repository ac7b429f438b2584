"""The report's page, which embeds every picture and lists the files that are the report's own."""

import base64
import io
import re
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from matplotlib.figure import Figure

from particles.report.tables import Table, escaped
from solvers.errors import InputError
from solvers.files.atomic import replacing

PAGE_VERSION = 1
FORMATS = ("png", "pdf", "svg")
PRINT_DPI = 300  # of the parts of a PDF or SVG that are too many to be drawn as shapes
EMBEDDED_BYTES = 100_000  # a larger file of numbers is only linked, so that the page can still be mailed
MARK_BYTES = 1 << 16  # the list of files is within so much of the page's start

_MARK = re.compile(rb'<meta name="sem-particles report" data-version="(\d{1,9})" content="([a-z0-9._ -]*)">')
_TYPES = {"png": "image/png", "gif": "image/gif", "svg": "image/svg+xml", "csv": "text/csv"}


@dataclass(frozen=True)
class Plot:
    figure: Figure
    numbers: Table | None  # None if a table of the same name is on the page
    caption: str


class Page:
    """Every method takes plain text. Nothing reaches the folder before `write`."""

    def __init__(self, folder: Path, format: str = "png") -> None:
        self._format = format
        self.warnings: list[str] = []
        self._folder, self._index = folder, folder / "index.html"
        self._earlier = self._earlier_files()
        self._files: dict[str, bytes] = {}
        self._title, self._sections, self._body = "", list[str](), list[str]()

    def title(self, text: str) -> None:
        self._title = escaped(text)

    def section(self, name: str) -> None:
        self._sections.append(f'<a href="#section{len(self._sections)}">{escaped(name)}</a>')
        self._body.append(f'<h2 id="section{len(self._sections) - 1}">{escaped(name)}</h2>')

    def facts(self, facts: dict[str, list[str]]) -> None:
        items = (
            f"<dt>{escaped(k)}</dt><dd>{'<br>'.join(map(escaped, v))}</dd>" for k, v in facts.items() if v
        )
        self._body.append(f"<dl>{''.join(items)}</dl>")

    def note(self, text: str) -> None:
        self._body.append(f'<p class="note">{escaped(text)}</p>')

    def warn(self, text: str) -> None:
        """A note that the command also prints."""
        self.warnings.append(text)
        self.note(f"Warning: {text}.")

    def table(self, table: Table, name: str | None = None, shown: Table | None = None) -> None:
        """With a name, it is also written as CSV, Markdown and LaTeX. `shown` is a shorter form, to read."""
        shown = shown or table
        self._body.append(shown.html())
        if name:
            forms = {f"{name}.csv": table.csv(), f"{name}.md": shown.markdown(), f"{name}.tex": shown.latex()}
            self.files({file: text.encode() for file, text in forms.items()})
        if table.note:
            self.note(table.note)

    def plot(self, name: str, plot: Plot) -> None:
        """Writes the figure in the report's format, and its numbers as CSV."""
        file, picture = f"{name}.{self._format}", _rendered(plot.figure, self._format)
        files = {} if plot.numbers is None else {f"{name}.csv": plot.numbers.csv().encode()}
        if self._format == "pdf":  # which a browser does not show as an image
            self._show(f"{name}.png", _rendered(plot.figure, "png"), plot.caption)
            files[file] = picture
        else:
            self.image(file, picture, plot.caption)
        plot.figure.clear()  # its parts refer to each other, so they would wait for the collector
        self.files(files)

    def image(self, name: str, content: bytes, caption: str) -> None:
        self._files[name] = content
        self._show(name, content, caption)

    def files(self, files: dict[str, bytes]) -> None:
        """Names come from the code or from `file_name`."""
        self._files |= files
        links = [
            f'<a download="{name}" href="{name if len(content) > EMBEDDED_BYTES else _uri(name, content)}">'
            f"{name}</a>"
            for name, content in files.items()
        ]
        if links:
            self._body.append(f'<p class="files">{" ".join(links)}</p>')

    def file_name(self, prefix: str, text: str) -> str:
        """For a plot that is named after a user's text: safe on any file system, and not yet taken."""
        stem = "-".join([prefix, *re.findall(r"[a-z0-9_]+", text.lower()[:40])])
        taken = {name.partition(".")[0] for name in self._files}
        numbered = (f"{stem}-{number}" for number in range(2, len(taken) + 3))
        return next(name for name in (stem, *numbered) if name not in taken)

    def write(self) -> Path:
        for name in sorted(self._files.keys() - self._earlier):
            if (self._folder / name).exists():
                raise self._foreign(self._folder / name)
        self._folder.mkdir(parents=True, exist_ok=True)
        for name in self._earlier - self._files.keys():
            (self._folder / name).unlink(missing_ok=True)
        # The page goes first: a file that it did not yet list would stop the next report.
        for name, content in {self._index.name: self._html().encode(), **self._files}.items():
            with replacing(self._folder / name) as temporary:
                temporary.write_bytes(content)
        return self._index

    def _show(self, name: str, content: bytes, caption: str) -> None:
        self._body.append(
            f'<figure><img alt="{name}" src="{_uri(name, content)}">'
            f"<figcaption>{escaped(caption)}</figcaption></figure>"
        )

    def _html(self) -> str:
        style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
        files, links = " ".join(self._files), " ".join(self._sections)
        lines = [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta name="sem-particles report" data-version="{PAGE_VERSION}" content="{files}">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{self._title}</title>\n<style>\n{style}</style>",
            f"<header><p>sem-particles report</p><h1>{self._title}</h1><nav>{links}</nav></header>",
        ]
        return "\n".join([*lines, *self._body, "</html>\n"])

    def _earlier_files(self) -> set[str]:
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self._folder} is a file; give a folder as --out")
        if not self._index.exists():
            return set()
        with self._index.open("rb") as file:
            mark = _MARK.search(file.read(MARK_BYTES))
        if not mark:
            raise self._foreign(self._index)
        if int(mark[1]) > PAGE_VERSION:
            raise InputError(
                f"{self._index} has format version {int(mark[1])}, but this release reads up to "
                f"{PAGE_VERSION}; upgrade sem-particles"
            )
        return set(mark[2].decode().split())

    def _foreign(self, path: Path) -> InputError:
        return InputError(
            f"{path} is not from an earlier report, so it is kept. Move it, or give another --out"
        )


def _rendered(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    dpi = figure.dpi if format == "png" else PRINT_DPI
    figure.savefig(content, format=format, dpi=dpi, bbox_inches="tight", pad_inches=0.08)
    return content.getvalue()


def _uri(name: str, content: bytes) -> str:
    kind = _TYPES.get(name.rpartition(".")[2], "application/octet-stream")
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
