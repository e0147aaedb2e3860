"""The directive `commands`, which gives the help of every command, each under its own heading."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from bayesedu.command.app import app as command


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        text = command.generate_docs(output_format="markdown", heading_level=2)
        text = text[text.index("### bayesedu ") :].replace(" *[default: False]*", "")
        text = text.replace(" -m sphinx", "")  # which cyclopts takes for part of the command
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("commands", Commands)
    return {"parallel_read_safe": True}
