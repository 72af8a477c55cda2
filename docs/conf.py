"""The site, which `nox -s docs` builds."""

import logging
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent))
# Saving a PDF would otherwise fill the output of the gallery with notes about fonts.
logging.getLogger("fontTools").setLevel(logging.WARNING)

project = html_title = "hsbench"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
add_module_names = False
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("gallery_scraper.scrape",),
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "remove_config_comments": True,
    "abort_on_example_error": True,
    "notebook_extensions": set(),
}
