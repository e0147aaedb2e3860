"""What Sphinx needs and plain Markdown lacks: the navigation, the titles of code blocks, and links to
parts of the repository that are not pages."""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

BENCHMARKS = "benchmarks/results/README"  # absent until `make bench` has run
LISTS = ("reports/README", BENCHMARKS)  # each of the results in the folders beside it
TITLED = re.compile(r'^( *)```(\w+) title="(.*?)"$', re.M)


def toctree(entries: list[str], *options: str) -> str:
    return "\n".join(["", "", "```{toctree}", ":hidden:", *options, "", *entries, "```", ""])


def complete(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = TITLED.sub(r"\1```{code-block} \2\n\1:caption: \3\n", source[0])
    if name == app.config.root_doc:
        absent = {f"/{BENCHMARKS}"} - {f"/{page}" for page in app.env.found_docs}
        for caption, pages in app.config.navigation.items():
            source[0] += toctree([x for x in pages if x not in absent], f":caption: {caption}")
    elif name in LISTS:
        below = (Path(page) for page in sorted(app.env.found_docs))
        folders = [x.parent.name for x in below if x.parent.parent == Path(name).parent]
        source[0] += toctree([f"{folder} <{folder}/README>" for folder in folders])


def relink(app: Sphinx, page: nodes.document) -> None:
    """MyST offers a linked file for download, unless it is Markdown. A link to a folder, or to a
    benchmark that is yet to run, keeps only its words. Any other dead link fails the build."""
    root, own = Path(app.srcdir), Path(app.env.doc2path(app.env.docname)).parent
    for link in list(page.findall(addnodes.pending_xref)):
        if link["reftype"] != "myst":
            continue
        target = link["reftarget"].partition("#")[0]
        if link["refdomain"] == "doc":
            if target not in app.env.found_docs:
                file = addnodes.download_reference("", "", *link.children)
                file["reftarget"] = f"/{target}.md"
                link.replace_self(file)
        elif target:
            path, results = (own / target).resolve(), (root / BENCHMARKS).parent
            if path.is_dir() or (path.is_relative_to(results) and path.name == "README.md"):
                link.replace_self(link.children)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("navigation", {}, "env")
    app.connect("source-read", complete)
    app.connect("doctree-read", relink, priority=400)  # before the downloads are gathered
    return {"parallel_read_safe": True}
