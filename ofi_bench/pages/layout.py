"""Self-contained HTML pages, and the look that all plots share."""

import base64
import io
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness, then three more.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#000000", "#8C564B", "#7F7F7F", "#6A3D9A"),
)


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (9, 3.6), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes in reading order. It is made without pyplot, so no global state is touched."""
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def plain_label(text: str) -> str:
    """A user's text for a plot: Matplotlib reads $ as mathematics, and hides labels that start with _."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def render(template: str, **context: Any) -> str:
    """Fill a template of `templates/`. In it, `figure | data_uri` embeds a plot."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ofi_bench.pages"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["data_uri"] = data_uri
    return environment.get_template(template).render(**context)
