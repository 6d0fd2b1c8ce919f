"""The paper's model figures, from our own solvers. Each function takes a seed and returns a figure."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import ofi_baselines
import ofi_gym
from ofi_baselines import AlmgrenChriss, MyopicQuadratic, Riccati, Vwap
from ofi_bench.grading.paths import Path, sample_paths
from ofi_bench.pages.layout import COLOURS, new_figure
from ofi_bench.paper import table_one
from ofi_gym import Problem

_TIME, _RATE, _IMBALANCE = "volume time t", "rate α", "imbalance Y"


def _paths(name: str, episodes: int, seed: int, env_id: str = "OFIExecution-v0", **keywords: Any) -> list[Path]:
    env = gym.make(env_id, dt=table_one.DT, normalize=False, **keywords)
    return sample_paths(ofi_baselines.make(name, env), env, episodes, seed)


def _unmoved_flow(path: Path, problem: Problem) -> np.ndarray:
    """Y⁰: the path's imbalance with the trader's footprint added back."""
    decay = np.exp(-problem.beta * path.time[:-1])
    footprint = problem.eta * decay * np.cumsum(np.append(0, path.rate[:-2] / decay[1:])) * table_one.DT
    return path.y[:-1] + footprint


def execution_curves(seed: int = 0) -> Figure:
    figure, (axes,) = new_figure(size=(6.5, 4))
    time = np.linspace(0, 3, 301)
    curves: dict[str, Any] = {
        "vwap (λ = 0)": Vwap,
        "almgren-chriss (λ = cx²)": AlmgrenChriss,
        "myopic-quadratic (λ = cx)": MyopicQuadratic,
    }
    for label, curve in curves.items():
        axes.plot(time, curve(Problem(c=2.0)).inventory(time, 3.0, 3.0), label=label)
    finish = float(MyopicQuadratic(Problem(c=2.0)).finish(3.0, 3.0))
    axes.annotate(f"early finish at {finish:.2f}", (finish, 0), (finish - 0.05, 1.1), arrowprops={"arrowstyle": "->"})
    axes.set(title="The myopic curves: x = 3, T = 3, c = 2", xlabel=_TIME, ylabel="inventory x")
    axes.legend(frameon=False)
    return figure


def dynamic_and_myopic(seed: int = 0) -> Figure:
    figure, (top, bottom) = new_figure(2, size=(7, 5), sharex=True, height_ratios=[2, 1])
    for name in ("riccati", "almgren-chriss"):
        (path,) = _paths(name, 1, seed, "OFIFixedHorizon-v0")
        top.plot(path.time, path.rate, label=name)
        bottom.plot(path.time, path.y)
    top.set(title="Dynamic and myopic rates on one path: T = 3, λ = 0.1x², η = 0.05", ylabel=_RATE)
    bottom.set(xlabel=_TIME, ylabel=_IMBALANCE)
    top.legend(frameon=False)
    return figure


def cost_against_horizon(seed: int = 0) -> Figure:
    figure, (axes,) = new_figure(size=(6.5, 4))
    riccati, horizons = Riccati(Problem(risk="quadratic", eta=0.05)), np.linspace(0.6, 7, 200)
    for y, colour in zip((-0.5, -0.25, 0.0, 0.25, 0.5), COLOURS, strict=False):
        best = float(riccati.best_horizon(3.0, y))
        axes.plot(horizons, riccati.value(horizons, 3.0, y), color=colour, label=f"y = {y:g}, T* = {best:.2f}")
        axes.plot([best, best], [0, float(riccati.value(best, 3.0, y))], color=colour, ls="--", lw=1)
    axes.set(
        title="Cost against the horizon: x = 3, λ = 0.1x², η = 0.05",
        xlabel="horizon T",
        ylabel="u(T, 3, y)",
        ylim=(0, 27),
    )
    axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def six_strategies(seed: int = 0) -> Figure:
    figure, (top, bottom) = new_figure(2, size=(8, 5.5), sharex=True, height_ratios=[2.5, 1])
    paths = {name: _paths(name, 1, seed)[0] for name in table_one.PAPER}
    for name, path in paths.items():
        top.plot(path.time, path.rate, label=name, marker="s", markevery=[-1], lw=1.2)
    longest = max(paths.values(), key=lambda path: path.time[-1])
    bottom.plot(longest.time[:-1], _unmoved_flow(longest, Problem()), color="black", lw=1)
    top.set(title="The six strategies of Table 1 on one path; a square marks the end", ylabel=_RATE)
    bottom.set(xlabel=_TIME, ylabel="Y⁰ (no trader)")
    figure.legend(frameon=False, ncols=3, loc="outside lower center")
    return figure


def comparative_statics(seed: int = 0) -> Figure:
    figure, axes = new_figure(1, 2, size=(9, 3.8), sharey=True)
    y = np.linspace(-0.6, 0.6, 61)
    for panel, name, symbol, values in (
        (axes[0], "kappa", "κ", (2.5, 10, 20)),
        (axes[1], "eta", "η", (0.025, 0.075, 0.15)),
    ):
        for value in values:
            riccati = Riccati(Problem().replace(**{name: value}))
            panel.plot(y, riccati.rate(riccati.best_horizon(3.0, y), 3.0, y), label=f"{symbol} = {value:g}")
        panel.set(xlabel="imbalance y", title=f"receding-riccati at x = 3, by {symbol}")
        panel.legend(frameon=False)
    axes[0].set_ylabel(_RATE)
    return figure


def realised_horizons(seed: int = 0) -> Figure:
    figure, (left, right) = new_figure(1, 2, size=(9.5, 3.8))
    for y0 in (-0.25, 0.0, 0.25):
        env = gym.make("OFIExecution-v0", dt=table_one.DT, y0=y0)
        horizons = ofi_gym.evaluate(ofi_baselines.make("receding-riccati", env), env, 10_000, seed).horizons
        left.hist(horizons, 50, density=True, histtype="step", lw=1.5, label=f"Y₀ = {y0:g}")
    left.set(title="The horizon of receding-riccati", xlabel="realised horizon T₀", ylabel="density")
    left.margins(y=0.2)
    left.legend(frameon=False, ncols=3, loc="upper center", fontsize=9)
    paths = _paths("receding-riccati", 2000, seed)
    right.plot([path.y[-1] for path in paths], [path.time[-1] for path in paths], ".", ms=3, alpha=0.5)
    right.set(
        title="Against the last imbalance, from Y₀ = 0", xlabel="imbalance at the end", ylabel="realised horizon T₀"
    )
    return figure


def trajectories(seed: int = 0) -> Figure:
    figure, (top, bottom) = new_figure(2, size=(8, 5.5), sharex=True, height_ratios=[3, 2])
    paths = sorted(_paths("receding-riccati", 200, seed), key=lambda path: path.time[-1])
    for path in paths:
        top.plot(path.time, path.x, color="0.8", lw=0.5)
    for path, colour in zip((paths[2], paths[100], paths[-3]), COLOURS, strict=False):
        top.plot(path.time, path.x, color=colour, lw=2)
        bottom.plot(path.time, path.y, color=colour, lw=1.2)
    top.set(title="200 episodes of receding-riccati; a fast, a middling and a slow one", ylabel="inventory x")
    bottom.set(xlabel=_TIME, ylabel=_IMBALANCE)
    return figure


FIGURES: dict[str, Callable[[int], Figure]] = {
    draw.__name__.replace("_", "-"): draw
    for draw in (
        execution_curves,
        dynamic_and_myopic,
        cost_against_horizon,
        six_strategies,
        comparative_statics,
        realised_horizons,
        trajectories,
    )
}
"""The paper's figures by name. Each is a function that takes a seed and returns a Matplotlib figure."""
