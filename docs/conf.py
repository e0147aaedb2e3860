"""The site that `make docs` builds. Its source is the whole repository, so that the pages' relative
links mean the same there as on GitHub. The extensions and the style are in `_site`."""

import sys
from pathlib import Path

from bayesedu.version import __version__

sys.path.insert(0, str(Path(__file__).with_name("_site")))

project, release, language = "bayesedu", __version__, "en"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["bayesedu_commands", "bayesedu_mathml", "bayesedu_pages"]

root_doc = "docs/index"
source_suffix = {".md": "markdown"}
include_patterns = [
    "README.md",
    "docs/*.md",
    "reports/**README.md",
    "benchmarks/results/**README.md",
]
exclude_patterns = [".*", "**/.*", "site"]

# The sidebar. A name is that of a page in docs/, unless it starts with a slash.
navigation = {
    "Start here": [
        "self",
        "Overview </README>",
        "tutorial",
        "dynamic-tutorial",
        "coming-from-stata-or-r",
        "glossary",
    ],
    "The models": [
        "ordered-tobit",
        "system",
        "bivariate-hazard",
        "optimal-stopping",
        "household-schooling",
        "wage-equilibrium",
        "time-allocation",
        "dynamic-choice",
    ],
    "Your data and model": ["data", "panels", "model-files"],
    "Your results": ["report", "warnings", "sensitivity", "paper"],
    "Running a fit": ["commands", "sampling", "calibration", "cluster"],
    "Evidence": ["/reports/README", "validation", "performance", "/benchmarks/results/README"],
    "Reference": ["reference", "upgrading"],
    "For programmers": ["new-family", "solvers", "architecture"],
}

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # as on GitHub, so "$5 or $6" is money
myst_heading_anchors = 6
smartquotes_action = "D"  # Quotation marks stay straight, as a reader must type them.
highlight_language = "none"
suppress_warnings = ["misc.highlighting_failure"]  # A fragment of a file need not be valid.

default_role = "literal"  # for `name` in a docstring
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
maximum_signature_line_length = 200
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesedu {release}"
html_theme_options = {"top_of_page_buttons": []}
html_math_renderer = "mathml"
html_search_scorer = str(Path(__file__).with_name("_site") / "scorer.js")
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_extra_path = ["_site/top"]
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
