"""Finds the figures of an example for sphinx-gallery. They are not pyplot's, which is where it would look."""

from typing import Any

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst


def scrape(block: Any, variables: dict[str, Any], settings: dict[str, Any]) -> str:
    seen, paths = variables.setdefault("seen_figures", []), []
    for value in variables["example_globals"].values():
        if isinstance(value, Figure) and value not in seen:
            seen.append(value)
            paths.append(next(variables["image_path_iterator"]))
            value.savefig(paths[-1], dpi=170)
    return figure_rst(paths, settings["src_dir"])
