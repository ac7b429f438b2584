"""What the tests of reports share."""

import csv
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

from particles.output.folder import RunFolder
from particles.report.backdrop import Backdrop
from particles.report.single import Wishes, open_study

STICKY = {"default": "stick"}


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html.read_text(encoding="utf-8") if isinstance(html, Path) else html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def rows(path):
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))


def columns(path):
    """A CSV file's, as numbers where they all are."""

    def parsed(cells):
        try:
            return np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            return np.array(cells)

    return {name: parsed(cells) for name, *cells in zip(*rows(path), strict=True)}


def pictures(page, format="png"):
    return {path.stem for path in page.parent.glob(f"*.{format}")}


def seeds(count, **group):
    return {"tau": 0, "seed": {"kind": "random", "count": count}, **group}


def studied(result, **wishes):
    folder = RunFolder(result.path)
    return open_study(folder, folder.read_summary(), True, Wishes(**wishes))


def backdrop_of(result):
    folder = RunFolder(result.path)
    return Backdrop(folder, folder.read_summary())
