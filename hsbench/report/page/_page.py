"""Renders sections as one self-contained HTML page, and writes the accompanying files."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from hsbench.core._queries import COSTS
from hsbench.core._writing import replacing
from hsbench.report.figures._chart import Picture
from hsbench.report.tables._table import Table


class Section(NamedTuple):
    title: str
    # A text is a paragraph.
    blocks: Sequence[str | Table | Picture]
    folded: bool = False


class Controls(NamedTuple):
    # Shown at first.
    cost: str
    costs: Sequence[str]
    measures: Sequence[str]
    # Each method's label, and its line as SVG.
    methods: Sequence[tuple[str, str]]


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    def as_text(cell: Any) -> Any:
        # A spreadsheet would run such a cell as a formula.
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    with replacing(path) as file:
        file.write("\ufeff")  # without which Excel misreads UTF-8
        writer = csv.writer(file)
        for index, row in enumerate(rows):
            if index == 0:
                writer.writerow(row)
            writer.writerow(map(as_text, row.values()))


def write_page(
    folder: Path, title: str, lead: str, sections: Sequence[Section], controls: Controls | None = None
) -> Path:
    for picture in (block for section in sections for block in section.blocks if isinstance(block, Picture)):
        if picture.pdf:
            with replacing(folder / f"{picture.name}.pdf", binary=True) as file:
                file.write(picture.pdf)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.tests["table"] = lambda block: isinstance(block, Table)
    page = templates.get_template("page.html")
    with replacing(folder / "index.html") as file:
        file.write(page.render(title=title, lead=lead, sections=sections, controls=controls, costs=COSTS))
    return folder / "index.html"
