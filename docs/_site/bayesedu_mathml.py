"""Mathematics as MathML, which a browser typesets with no script and no network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

LOG = logging.getLogger(__name__)
# Where docutils and the browsers would depart from TeX: first in a formula, and then in its MathML.
BEFORE = {
    r"\\[bB]igg?l? ?(?=[(\[]|\\\{)": r"\\left",
    r"\\[bB]igg?r? ?(?=[)\]]|\\\})": r"\\right",
    r"(\\text\{[^}]*\})|(?<!')'(?![\^'])": lambda found: found[1] or r"^{\prime}",
}
AFTER = {
    r"<mo>(&ApplyFunction;</mo>)(?!\s*<mo[^>]*>[(\[])": r'<mo rspace="0.17em">\1',
    r"<mo(?=[^>]*>/<)": r'<mo lspace="0" rspace="0"',
    r"<mo(?=[^>]*>(max|min)<)": r'<mo lspace="0.17em" rspace="0"',
    r"(<mtd>\s*<mo)>(?![-+\N{MINUS SIGN}])": r'\1 form="infix">',
    r'<mi class="capital-greek"': r'<mi mathvariant="normal"',
}


def converted(text: str, block: bool) -> str:
    for pattern, new in BEFORE.items():
        text = re.sub(pattern, new, text)
    text = tex2mathml(text, as_block=block)
    for pattern, new in AFTER.items():
        text = re.sub(pattern, new, text)
    return text.strip()


def write(page: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    block, tex = isinstance(node, nodes.math_block), " ".join(node.astext().split())
    try:
        mathml = converted(tex, block)
    except (MathError, AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        # Bad TeX fails in many ways. A warning fails the build, once every page has been tried.
        LOG.warning("The formula %s does not convert to MathML: %s", tex, error, location=node)
    else:
        page.body.append(f'<div class="math">{mathml}</div>\n' if block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    return {"parallel_read_safe": True}
