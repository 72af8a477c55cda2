"""Renders sections as one self-contained HTML page, and writes the accompanying files."""

import csv
import importlib.util
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from hsbench.core._portable import command_line
from hsbench.core._queries import COSTS
from hsbench.core._writing import replacing
from hsbench.report.figures._chart import Picture
from hsbench.report.figures._looks import COLOURS, Look
from hsbench.report.page._charts import Explorable
from hsbench.report.tables._table import Table


class Paragraph(NamedTuple):
    text: str
    # If it is set, the paragraph is shown only under this cost.
    cost: str | None = None


class Section(NamedTuple):
    title: str
    # A text is a paragraph.
    blocks: list[str | Paragraph | Table | Picture | Explorable]
    folded: bool = False


class Method(NamedTuple):
    spec: str
    text: str
    # "yours", "paper" or "".
    kind: str
    look: Look


class Problem(NamedTuple):
    spec: str
    text: str


class Controls(NamedTuple):
    # The cost that is shown at first.
    cost: str
    costs: Sequence[str]
    measures: Sequence[str]
    methods: Sequence[Method]
    problems: Sequence[Problem]
    # By cost, the indices of the methods that "best 8" shows. A crowded page opens with them.
    featured: Mapping[str, Sequence[int]]
    is_crowded: bool
    plot_command: str

    @property
    def data(self) -> dict[str, Any]:
        """What the page's scripts know about the study."""
        methods = [
            {"spec": spec, "word": command_line([spec]), "text": text, "kind": kind} | look._asdict()
            for spec, text, kind, look in self.methods
        ]
        shared: dict[str, Any] = {
            "cost": self.cost,
            "measures": self.measures,
            "featured": self.featured,
            "colours": COLOURS,
        }
        shared |= {"isCrowded": self.is_crowded}
        return shared | {"methods": methods, "problems": len(self.problems), "plotCommand": self.plot_command}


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


def _column_kinds(table: Table) -> list[str]:
    """Return each column's style, which says where its cells may wrap."""
    kinds = []
    for i, (name, is_numeric) in enumerate(zip(table.columns, table._numeric, strict=True)):
        longest = max((len(row[i]) for row in table.rows), default=0)
        by_content = ("number long" if longest > 14 else "number") if is_numeric else "text" if longest > 24 else ""
        kinds.append({"method": "name", "problem": "name", "replay": "code"}.get(name, by_content))
    return kinds


def _plotly() -> str:
    """Return plotly's script. Importing its Python package would only take time."""
    package = importlib.util.find_spec("plotly")
    assert package
    return (Path(str(package.origin)).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def write_page(
    folder: Path,
    title: str,
    lead: Sequence[Paragraph],
    sections: Sequence[Section],
    files: Sequence[str],
    controls: Controls | None = None,
) -> Path:
    """Write index.html and the PDF of each figure. `files` are others in the folder, to which the page links."""
    for block in (block for section in sections for block in section.blocks):
        if isinstance(block, Picture | Explorable):
            with replacing(folder / f"{block.name}.pdf", binary=True) as file:
                file.write(block.pdf)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    for name, kind in {"table": Table, "paragraph": Paragraph, "picture": Picture}.items():
        templates.tests[name] = lambda block, kind=kind: isinstance(block, kind)
    index = {method.spec: i for i, method in enumerate(controls.methods)} if controls else {}
    templates.globals |= {
        "column_kinds": _column_kinds,
        # The table of problems may have a column for each method.
        "column_series": lambda table: [
            index.get(name) if table._note and i else None for i, name in enumerate(table.columns)
        ],
        "breakable": lambda text: Markup("/<wbr>").join(text.split("/")),
    }
    shown = {"title": title, "lead": lead, "sections": sections, "files": files, "controls": controls, "costs": COSTS}
    with replacing(folder / "index.html") as file:
        file.write(templates.get_template("page.html").render(shown, plotly=controls and _plotly()))
    return folder / "index.html"
