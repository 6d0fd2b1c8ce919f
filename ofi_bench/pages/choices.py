"""For a problem whose actions are choices: maps of what a policy chooses, and of the regret from each choice."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ofi_baselines import RegretMap
from ofi_bench.pages.layout import COLOURS, plain_label
from ofi_gym import Codec
from ofi_gym.engine.evaluating.policies import as_predict

Array = np.ndarray

_ROW_HEIGHT = 2.7


def choices_and_regret(policies: list[tuple[str, Any]], codec: Codec, regret: RegretMap | None) -> Figure | None:
    """A row of maps for each labelled policy, if the problem has `slices`, and one for the first policy's regret."""
    slices = codec.problem.slices(codec.scales)
    heights = [_ROW_HEIGHT * len(policies)] * bool(slices) + [1.1 * _ROW_HEIGHT] * bool(regret)
    if not heights:
        return None
    figure = Figure(figsize=(10.5, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if slices:
        _draw_choices(parts[0], policies, codec, slices)
    if regret:
        _draw_regret(parts[-1], regret)
    return figure


def _chosen(policy: Any, codec: Codec, state: dict[str, Any]) -> Array:
    """The policy's choice on a grid of states, each shown as the first of an episode."""
    observations = codec.observation(**state)
    batch = observations.reshape(-1, observations.shape[-1])
    actions, _ = as_predict(policy)(batch, None, np.ones(len(batch), bool))
    return np.reshape(actions, observations.shape[:-1])


def _draw_choices(figure: Any, policies: list[tuple[str, Any]], codec: Codec, slices: dict[str, Array]) -> None:
    *held, (row_name, rows), (column_name, columns) = slices.items()
    cases = [{name: values[k] for name, values in held} for k in range(len(held[0][1]) if held else 1)]
    names = codec.choices or ()
    colours = [COLOURS[k % len(COLOURS)] for k in range(len(names))]
    look = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(names) - 0.5, "shading": "nearest"}
    row_label, column_label = (plain_label(codec.problem.plotted.get(name, name)) for name in (row_name, column_name))
    panels = figure.subplots(len(policies), len(cases), squeeze=False, sharex=True, sharey=True)
    for (label, policy), row in zip(policies, panels, strict=True):
        for case, panel in zip(cases, row, strict=True):
            grid = {row_name: np.asarray(rows)[:, None], column_name: columns}
            panel.pcolormesh(columns, rows, _chosen(policy, codec, case | grid), **look)
            panel.locator_params(integer=True)
        row[0].set_ylabel(f"{label}\n{row_label}")
    for case, top, bottom in zip(cases, panels[0], panels[-1], strict=True):
        top.set_title(plain_label(", ".join(f"{name} = {value:.3g}" for name, value in case.items())), fontsize=10)
        bottom.set_xlabel(column_label)
    keys = [Patch(color=colour, label=plain_label(name)) for name, colour in zip(names, colours, strict=True)]
    figure.legend(handles=keys, loc="outside upper center", ncols=min(len(names), 8), frameon=False)


def _draw_regret(figure: Any, regret: RegretMap) -> None:
    panels = figure.subplots(1, len(regret.by_choice), sharey=True)
    norm = PowerNorm(0.5, 0, max(np.max(list(regret.by_choice.values())), 1e-12))
    for panel, (name, cells) in zip(panels, regret.by_choice.items(), strict=True):
        mesh = panel.pcolormesh(regret.y_edges, regret.x_edges, np.maximum(cells, 0), cmap="Reds", norm=norm)
        panel.locator_params(integer=True)
        panel.set_xlabel(plain_label(regret.labels[1]))
        panel.set_title(plain_label(f"regret from {name}: {cells.sum():.2g}"), fontsize=10)
    panels[0].set_ylabel(plain_label(regret.labels[0]))
    figure.colorbar(mesh, ax=panels, format="%.1e")
