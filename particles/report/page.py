"""The report's page, which embeds every picture and lists the files that are the report's own."""

import base64
import io
import re
from importlib import resources
from pathlib import Path

from matplotlib.figure import Figure

from particles.output.storage import FORMAT_VERSION, require_version
from particles.report.tables import Table, escaped
from solvers.errors import InputError
from solvers.files.atomic import replacing

_MARK = re.compile(rb'<meta name="sem-particles report" data-version="(\d{1,9})" content="([a-z. -]*)">')
_TYPES = {"png": "image/png", "gif": "image/gif", "csv": "text/csv", "md": "text/plain", "tex": "text/plain"}


class Page:
    """Every method takes plain text. Nothing reaches the folder before `write`."""

    def __init__(self, folder: Path) -> None:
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

    def table(self, table: Table, name: str | None = None) -> None:
        """With a name, it is also written as CSV, Markdown and LaTeX."""
        self._body.append(table.html())
        if name:
            forms = {f"{name}.csv": table.csv(), f"{name}.md": table.markdown(), f"{name}.tex": table.latex()}
            links = (
                f'<a download="{n}" href="{self._embed(n, t.encode())}">{n}</a>' for n, t in forms.items()
            )
            self._body.append(f'<p class="files">{" ".join(links)}</p>')
        if table.note:
            self.note(table.note)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        png = io.BytesIO()
        figure.savefig(png, format="png", bbox_inches="tight", pad_inches=0.12)
        self.image(f"{name}.png", png.getvalue(), caption)

    def image(self, name: str, content: bytes, caption: str) -> None:
        self._body.append(
            f'<figure><img alt="{name}" src="{self._embed(name, content)}">'
            f"<figcaption>{escaped(caption)}</figcaption></figure>"
        )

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

    def _embed(self, name: str, content: bytes) -> str:
        self._files[name] = content
        return f"data:{_TYPES[name.rpartition('.')[2]]};base64,{base64.b64encode(content).decode()}"

    def _html(self) -> str:
        style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
        files, links = " ".join(self._files), " ".join(self._sections)
        lines = [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta name="sem-particles report" data-version="{FORMAT_VERSION}" content="{files}">',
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
            mark = _MARK.search(file.read(4096))
        if not mark:
            raise self._foreign(self._index)
        require_version(self._index, "sem-particles report", int(mark[1]), "report")
        return set(mark[2].decode().split())

    def _foreign(self, path: Path) -> InputError:
        return InputError(
            f"{path} is not from an earlier report, so it is kept. Move it, or give another --out"
        )
