"""A MkDocs hook that turns LaTeX into MathML, which a browser draws with no script and no download."""

import html
import re
from typing import Any

from markdown import Extension, Markdown
from markdown.inlinepatterns import SimpleTextInlineProcessor
from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
NOT_ON_GITHUB = re.compile(r"\\(operatorname|mbox|phantom)\b")

log = get_plugin_logger("mathml")


class Prices(Extension):
    """The dollar sign of a unit such as $/MWh neither opens nor closes a formula."""

    def extendMarkdown(self, md: Markdown) -> None:
        between_code_and_formulas = 189.95  # their priorities are 190 and 189.9
        md.inlinePatterns.register(
            SimpleTextInlineProcessor(r"(\$)(?=/)"), "price", between_code_and_formulas
        )


def on_config(config: MkDocsConfig) -> None:
    config.markdown_extensions.append(Prices())


def on_page_content(content: str, page: Page, **_: Any) -> str:
    converter = LatexToMathML(fancy_error=False)

    def converted(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        if refused := NOT_ON_GITHUB.search(latex):
            log.warning(f"{page.file.src_uri}: GitHub does not render {refused[0]}, in {latex}")
        try:
            mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            log.warning(f"{page.file.src_uri}: {error}, in {latex}")
            return formula[0]
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return FORMULA.sub(converted, content)
