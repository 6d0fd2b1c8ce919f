"""The paper's Table 1, from our own solvers."""

from typing import Any

import gymnasium as gym
import numpy as np

import ofi_baselines
import ofi_gym
from ofi_gym.engine.evaluating.evaluation import standard_error

# Bechler and Ludkovski's figures, from 2,000 paths: mean, SD, 5% and 95% quantiles, mean horizon.
PAPER = {
    "hjb": (4.257, 1.50, 2.70, 7.33, 3.87),
    "receding-riccati": (4.264, 1.45, 2.76, 7.28, 3.70),
    "receding-vwap": (4.317, 1.39, 2.83, 7.10, 3.48),
    "two-stage-vwap": (4.411, 1.49, 2.96, 7.50, 3.44),
    "riccati": (4.483, 1.77, 3.11, 8.19, 3.43),
    "vwap": (4.547, 1.84, 3.12, 8.42, 3.43),
}
STATISTICS = ("mean", "sd", "q05", "q95", "mean_horizon")
DT = 0.01


def simulate(episodes: int, seed: int = 0) -> dict[str, ofi_gym.Evaluation]:
    env = gym.make("OFIExecution-v0", dt=DT, normalize=False)
    return {name: ofi_gym.evaluate(ofi_baselines.make(name, env), env, episodes, seed) for name in PAPER}


def rows(results: dict[str, ofi_gym.Evaluation]) -> list[dict[str, Any]]:
    def row(name: str, result: ofi_gym.Evaluation) -> dict[str, Any]:
        ours = (result.mean, result.costs.std(), *np.quantile(result.costs, [0.05, 0.95]), result.horizons.mean())
        excess = result.costs - results["hjb"].costs
        paired = {"mean_se": result.standard_error, "excess": excess.mean(), "excess_se": standard_error(excess)}
        papers = {f"paper_{key}": value for key, value in zip(STATISTICS, PAPER[name], strict=True)}
        return {"baseline": name} | dict(zip(STATISTICS, ours, strict=True)) | paired | papers

    return [row(*pair) for pair in results.items()]


def table(rows: list[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Our figures, with the paper's in brackets."""

    def cells(row: dict[str, Any]) -> list[str]:
        digits = {key: 3 if key == "mean" else 2 for key in STATISTICS}
        pairs = [f"{row[key]:.{places}f} ({row[f'paper_{key}']:.{places}f})" for key, places in digits.items()]
        return [row["baseline"], *pairs, f"{row['excess']:.4f} ± {row['excess_se']:.4f}"]

    return ["baseline", "mean", "SD", "q05", "q95", "mean horizon", "excess over hjb ± SE"], [
        cells(row) for row in rows
    ]
