import numpy as np
import pytest
from scipy import stats

import ofi_bench
from ofi_bench.grading import latex, results, statistics


def test_cvar_is_the_mean_of_the_worst_twentieth():
    costs = np.random.default_rng(0).normal(size=1000)
    assert statistics.cvar(costs) == pytest.approx(np.sort(costs)[-50:].mean())
    assert statistics.cvar(np.arange(30.0)) == pytest.approx((29 + 28 / 2) / 1.5)
    assert statistics.cvar(np.array([1.0, 2.0])) == pytest.approx(2) and statistics.cvar(np.ones(99)) == 1


def test_the_probability_of_improvement_is_the_mean_of_mann_whitneys_statistic():
    generator = np.random.default_rng(0)
    first = {name: generator.integers(1, 6, 20) for name in "abc"}
    second = {name: generator.integers(0, 5, 30) for name in "bcd"}
    chance, low, high = statistics.probability_of_improvement(first, second)
    assert chance == pytest.approx(np.mean([stats.mannwhitneyu(first[k], second[k]).statistic / 600 for k in "bc"]))
    null_error = np.sqrt(51 / (12 * 600) / 2)
    assert low < chance < high and 0.6 < (high - low) / (2 * 1.96 * null_error) < 1.1
    there, back = statistics.comparisons({"x": {"a": [-np.inf]}, "y": {"a": [-np.inf, 0]}, "z": {"b": [1]}})
    assert (there["probability"], back["probability"]) == (0.25, 0.75) and np.isnan(there["low"])


def test_users_text_stays_text_in_latex():
    assert latex.escaped("my_ppo-2 & 5% -1.5e-05") == r"my\_ppo-2 \& 5\% $-$1.5e-05"
    assert latex.escaped("[\\input{x}\n\n") == r"{[}\textbackslash{}input\{x\}"


def test_a_benchmark_gives_cvar_in_every_form():
    result = ofi_bench.benchmark(["vwap"], episodes=200, dt=1)
    worst = np.sort(result.costs["vwap"])[-10:].mean()
    assert result["vwap"].cvar == pytest.approx(worst) and list(results.csv_row(result["vwap"]))[-1] == "cvar"
    text = results.latex_text(result)
    assert r"policy & mean & CVaR 5\% & SD & regret (95\%) & share & score (95\%) \\" in text
    assert f"vwap & {result['vwap'].mean:.3f} & {worst:.2f} &" in text


def test_a_latex_table_is_shrunk_to_the_line():
    text = latex.table("Wide", ["a", "b"], [["1", "2"]])
    before, after = text.split(r"\begin{tabular}")[0], text.split(r"\end{tabular}")[1]
    assert "graphicx" in before and r"\resizebox{\ifdim\width>\linewidth" in before
    assert after.startswith("}") and text.count("{") == text.count("}")
