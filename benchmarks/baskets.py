"""The speed targets of OFIResilient-v0 and OFIPortfolio-v0. The exit status is 1 if one is missed.

Usage: python benchmarks/baskets.py
"""

from collections.abc import Iterator
from itertools import count

import gymnasium as gym
import numpy as np
from speed import Row, against_cartpole, report, side_by_side

import ofi_baselines


def positions(assets: int) -> np.ndarray:
    return np.resize([3.0, 2.0, -1.0, -2.0], assets)


def in_asset_steps(work: str, env_id: str, target: float, **keywords: object) -> Row:
    ratio, speed = against_cartpole(env_id, 124, **keywords)  # whole episodes, with the step that starts the next ones
    assets = np.size(keywords.get("x0", 1))
    return Row(f"{work} / CartPole", assets * ratio, ">=", target, f"{assets * speed:.0f}M asset-steps/s")


def baskets() -> Iterator[Row]:
    yield in_asset_steps("OFIResilient-v0", "OFIResilient-v0", 3)
    for assets in (1, 2, 4, 16, 64):
        yield in_asset_steps(f"portfolio of {assets}", "OFIPortfolio-v0", 2, x0=positions(assets))
    band = 0.6 ** np.abs(np.arange(64) - np.arange(64)[:, None])
    matrices = dict.fromkeys(("cross_impact", "flow_correlation", "price_correlation"), band)
    yield in_asset_steps("portfolio of 64, full matrices", "OFIPortfolio-v0", 2, x0=positions(64), **matrices)

    fresh = count()  # a new problem each time, since solutions are kept

    def solve() -> None:
        ofi_baselines.make("dp", gym.make("OFIPortfolio-v0", x0=positions(64), kappa=1 + 1e-6 * next(fresh)))

    yield Row("solve 64 assets, seconds", side_by_side(solve, rounds=5)[0], "<=", 1, "with gym.make and its checks")


if __name__ == "__main__":
    report(baskets)
