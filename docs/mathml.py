"""A hook of MkDocs that turns formulas into MathML, which browsers show without any script."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    def mathml(match: re.Match[str]) -> str:
        display = "inline" if match[1] == "span" else "block"
        markup = convert(html.unescape(match[2]), display=display)
        if unknown := re.search(r"\\[a-zA-Z]+", markup):
            raise ValueError(f"{unknown[0]} cannot be set as MathML, in the formula {match[2]}")
        return markup

    return FORMULA.sub(mathml, content)
