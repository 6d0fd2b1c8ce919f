"""The HTML report of a benchmark."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import ofi_agents
import ofi_gym
from ofi_bench import pages, results
from ofi_bench.entries import Entry
from ofi_bench.pages import COLOURS, new_figure, plain_label
from ofi_bench.paths import sample_paths
from ofi_bench.scoring import Benchmark
from ofi_gym import Codec
from ofi_gym.checks import span
from ofi_gym.policies import as_predict

_MOST_DETAILED = 8
_MOST_PATHS = 5


def report_page(result: Benchmark) -> str:
    ranked = [result.entries[score.name] for score in result.scores]
    others = [entry for entry in ranked if entry.name != result.reference.name or result.assumed]
    agents = [entry for entry in others if entry.is_agent]
    detailed = (agents or others[:2])[:_MOST_DETAILED]
    shown = list({id(each): each for each in [result.reference, *agents, *others[:1], *others[-1:]]}.values())
    runs = [entry for entry in agents if isinstance(entry.source, ofi_agents.Run) and len(entry.source.curve)]
    headers, rows = results.table(result)
    return pages.render(
        "report.html",
        result=result,
        heading=results.heading(result),
        headers=headers,
        rows=rows,
        notes=results.notes(result),
        ranking=ranking(result),
        distributions=distributions(result),
        paths=paths(result, shown[:_MOST_PATHS]),
        details=[(entry, result[entry.name], policy_and_regret(result, entry)) for entry in detailed],
        learning=learning_curves(result, runs) if runs else None,
        version=ofi_gym.__version__,
    )


def _label(name: str) -> str:
    return plain_label(name if len(name) <= 40 else f"…{name[-39:]}")


def _rows_figure(result: Benchmark) -> tuple[Figure, Any]:
    figure, (axes,) = new_figure(size=(9, 1.0 + 0.32 * len(result.scores)))
    axes.set_yticks(range(len(result.scores)), [_label(score.name) for score in result.scores])
    axes.set_ylim(len(result.scores) - 0.5, -0.5)
    return figure, axes


def ranking(result: Benchmark) -> Figure:
    figure, axes = _rows_figure(result)
    for place, score in enumerate(result.scores):
        value, low, high, share = score.excess, score.excess_low, score.excess_high, score.excess_share
        if result.has_regret:
            value, low, high, share = score.regret, score.regret_low, score.regret_high, score.regret_share
        half = np.nan_to_num((high - low) / 2 * abs(share / value)) if value else 0.0
        axes.barh(place, share, 0.62, xerr=half, color=COLOURS[score.kind != "baseline"], capsize=3)
        text = f"{share:.3%}" if result.has_regret else f"{share:+.2%}"
        axes.annotate(text, (max(share + half, 0), place), (6, 0), textcoords="offset points", va="center")
    axes.margins(x=0.14)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    over = "regret, as a share of the optimum" if result.has_regret else f"excess cost over {result.reference.name}"
    axes.set_xlabel(plain_label(f"{over}, with 95% intervals"))
    return figure


def distributions(result: Benchmark) -> Figure:
    figure, axes = _rows_figure(result)
    for place, score in enumerate(result.scores):
        costs = result.costs[score.name]
        low, high = np.quantile(costs, [0, 0.995])
        counts, edges = np.histogram(costs, 60, (low, high + 1e-9 * max(abs(high), 1)))
        height, colour = 0.42 * counts / counts.max(), COLOURS[score.kind != "baseline"]
        axes.fill_between((edges[1:] + edges[:-1]) / 2, place - height, place + height, color=colour, alpha=0.45, lw=0)
        axes.plot([score.q05, score.q95], [place, place], color="black", lw=1)
        axes.plot(score.mean, place, "o", color="black", ms=4)
    axes.set_xlabel("cost of an episode: its density, mean, and 5% to 95% range")
    return figure


def _one_market(result: Benchmark) -> Codec:
    """The environment, or the first parameter point of a randomized one."""
    codec = ofi_gym.codec_of(result.env)
    return Codec(codec.problem.replace(**result.points[0], pinned=True), codec.normalize) if result.points else codec


def paths(result: Benchmark, entries: list[Entry]) -> Figure:
    figure, axes = new_figure(3, 3, size=(9, 6.2), sharex="col", sharey="row")
    for entry in entries:
        name = _label(entry.name) + " (true values)" * (entry is result.reference and bool(result.assumed))
        for k, path in enumerate(sample_paths(entry.policy, _one_market(result), 3, result.seed)):
            style: dict[str, Any] = {"color": "black", "ls": "--", "zorder": 3} if entry is result.reference else {}
            axes[k].plot(path.time, path.x, label=None if k else name, lw=1.2, **style)
            axes[3 + k].step(path.time, path.rate, where="post", lw=1.2, **style)
            axes[6 + k].plot(path.time[:-1], path.y[:-1], lw=1.2, **style)
    for k, label in enumerate(("inventory x", "rate α", "imbalance Y")):
        axes[k].set_title(f"episode {k}", fontsize=10)
        axes[3 * k].set_ylabel(label)
        axes[6 + k].set_xlabel("volume time")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _first_rates(entry: Entry, codec: Codec, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    observations = codec.observation(x=x.ravel(), y=y.ravel())
    actions, _ = as_predict(entry.policy)(observations, None, np.ones(x.size, bool))
    return codec.rate(np.reshape(actions, (x.size, *(codec.action_space.shape or ())))).reshape(x.shape)


def policy_and_regret(result: Benchmark, entry: Entry) -> Figure:
    codec, regret = _one_market(result), result.maps.get(entry.name)
    figure, axes = new_figure(1, 3 if regret else 1, size=(10.5 if regret else 5.5, 3.4))
    reach, (lowest, highest) = 1.5 * codec.scales.imbalance, span(codec.problem.y0)
    y, x = np.meshgrid(
        np.linspace(min(lowest, -reach), max(highest, reach), 81), span(codec.problem.x0)[1] * np.array([1, 0.5, 0.15])
    )
    own, best = _first_rates(entry, codec, x, y), _first_rates(result.reference, codec, x, y)
    for row, colour in enumerate(COLOURS[:3]):
        axes[0].plot(y[row], own[row], color=colour, label=f"x = {x[row, 0]:.3g}")
        axes[0].plot(y[row], best[row], color=colour, ls="--", lw=1)
    axes[0].set(xlabel="imbalance y", ylabel="rate α")
    axes[0].set_title(f"its rate; {_label(result.reference.name)} dashed", fontsize=10)
    axes[0].legend(frameon=False, fontsize=8)
    if regret:
        top = max(regret.too_fast.max(), regret.too_slow.max(), 1e-12)
        causes = (("too fast", regret.too_fast, "Reds"), ("too slowly", regret.too_slow, "Blues"))
        for panel, (cause, cells, colours) in zip(axes[1:], causes, strict=True):
            mesh = panel.pcolormesh(regret.y_edges, regret.x_edges, cells, cmap=colours, vmin=0, vmax=top)
            panel.set(xlabel="imbalance y", ylabel="inventory x")
            panel.set_title(f"regret from selling {cause}: {cells.sum():.2g}", fontsize=10)
            figure.colorbar(mesh, format="%.1e")
    return figure


def learning_curves(result: Benchmark, entries: list[Entry]) -> Figure:
    figure, (axes,) = new_figure(size=(9, 3.4))
    for entry in entries:
        axes.plot(*entry.source.curve.T, label=_label(entry.name))
    problem = ofi_gym.codec_of(result.env).problem
    if result.has_regret and all(entry.source.codec.problem == problem for entry in entries) and not result.points:
        axes.axhline(result.optimum, color="black", ls="--", lw=1, label="optimum")
    axes.set(xlabel="environment steps", ylabel="mean cost in training")
    axes.legend(frameon=False)
    return figure
