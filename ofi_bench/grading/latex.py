"""Tables as LaTeX, for the packages booktabs and graphicx."""

import re
from collections.abc import Sequence

_SPECIAL = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # these two would be read as an option of the row's end before them
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
}
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is, with a true minus before a negative number."""
    return re.sub(r"(?<![\w-])-(?=\d)", "−", " ".join(text.split())).translate(
        {ord(key): each for key, each in _SPECIAL.items()}
    )


def table(caption: str, headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """A `table` environment, no wider than a line. The first `text_columns` are set left, and the others right."""
    head, *body = (" & ".join(map(escaped, cells)) + r" \\" for cells in (headers, *rows))
    columns = "l" * text_columns + "r" * (len(headers) - text_columns)
    tabular = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    opening = [r"\begin{table}", r"\centering", rf"\caption{{{escaped(caption)}}}", _SHRINK_TO_FIT]
    lines = [*opening, *tabular, r"\end{tabular}}", r"\end{table}"]
    return "\n".join([r"% This needs \usepackage{booktabs,graphicx}.", *lines, ""])
