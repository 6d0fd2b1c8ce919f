from pathlib import Path

import gymnasium as gym
import numpy as np
import polars as pl
import pytest
from scipy import optimize, signal, stats

from helpers import Z
from ofi_gym.market import calibrate, diagnostics, ewma_imbalance, fit_ou, read_trades, synthetic_trades


def ou_paths(count, steps, beta, sigma, dt):
    decay = np.exp(-beta * dt)
    shocks = sigma * np.sqrt((1 - decay**2) / (2 * beta)) * np.random.default_rng(0).standard_normal((count, steps))
    return signal.lfilter([1], [1, -decay], shocks)


@pytest.mark.parametrize(("steps", "beta", "dt"), [(5000, 0.5, 0.1), (1000, 1.0, 1.0), (700, 0.05, 0.1)])
def test_intervals_cover_the_truth_as_often_as_they_claim(steps, beta, dt):
    fits = [fit_ou(path, dt) for path in ou_paths(1000, steps, beta, 0.14, dt)]
    for misses in ([(f.beta - beta) / f.beta_se for f in fits], [(f.sigma - 0.14) / f.sigma_se for f in fits]):
        assert abs(np.mean(np.abs(misses) < 1.96) - 0.95) < Z * np.sqrt(0.95 * 0.05 / 1000)


def test_the_fit_maximises_the_exact_likelihood():
    paths = ou_paths(3, 300, 0.8, 0.2, 0.5)

    def surprise(parameters):
        beta, sigma = parameters
        sd = sigma * np.sqrt((1 - np.exp(-beta)) / (2 * beta))
        return -stats.norm.logpdf(paths[:, 1:], np.exp(-beta / 2) * paths[:, :-1], sd).sum()

    fit = fit_ou(list(paths), 0.5)
    best = optimize.minimize(surprise, [1, 0.3], method="Nelder-Mead", options={"xatol": 1e-8}).x
    assert [fit.beta, fit.sigma] == pytest.approx(best, rel=1e-5)


def test_warnings_come_only_for_a_bad_fit():
    def warnings(path):
        return diagnostics.misfits(fit_ou(path, 0.1), [path], diagnostics.fits_by_step([path], 0.1))

    paths = ou_paths(100, 5000, 0.5, 0.14, 0.1)
    assert sum(bool(warnings(path)) for path in paths) <= 5
    smooth = " ".join(warnings(np.convolve(paths[0], np.ones(4) / 4)))
    assert "autocorrelation" in smooth and "depend on the step" in smooth


def test_independent_signs_give_the_ewmas_own_memory():
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 2_000_000)
    result = calibrate({"signed_volume": signs}, daily_volume=20_000)
    assert abs(result.fit.beta - 0.3) < Z * result.fit.beta_se
    assert abs(result.fit.sigma - 0.3 / np.sqrt(200)) < Z * result.fit.sigma_se
    assert result.warnings == []


def test_eta_is_the_effect_of_ones_own_selling():
    result = calibrate(synthetic_trades(2), order_size=5000)
    assert result.parameters["x0"] * result.unit == pytest.approx(5000)
    shares = 0.001 * result.unit
    moved = ewma_imbalance([-shares], result.memory / result.daily_volume)[0]
    assert moved == pytest.approx(-result.parameters["eta"] * 0.001, rel=1e-3)


@pytest.mark.parametrize("days", [1, 4])
def test_the_held_out_part_does_not_reach_the_fit(days):
    trades = synthetic_trades(days, 5000)
    late = pl.col("size").cum_sum() - pl.col("size") > 0.7 * trades["size"].sum()
    honest, altered = (
        calibrate(trades),
        calibrate(trades.with_columns(side=pl.when(late).then(pl.lit("buy")).otherwise("side"))),
    )
    assert altered.parameters == honest.parameters
    assert altered.flow.values[-1] > 0.9 > honest.flow.values[-1]


def test_too_little_data_is_refused():
    with pytest.raises(ValueError, match="too little data: 30 trades"):
        calibrate(synthetic_trades(1, 30))
    with pytest.raises(ValueError, match="too little data: 7 steps"):
        calibrate(synthetic_trades(1), dt=10)


def test_the_command_writes_a_scenario_that_everything_accepts(cli, tmp_path):
    trades = synthetic_trades(3, 8000)
    trades.write_csv("<b>.csv")
    finished = cli("calibrate", "<b>.csv", "--out", "out/market.toml", "--set", "kappa=1", "--json")
    document = finished.json
    assert (document["trades"], document["buy_volume"] + document["sell_volume"]) == (24_000, trades["size"].sum())
    assert "Side: " in finished.err and "preferences" in " ".join(document["explanation"])
    assert "&lt;b&gt;.csv" in (tmp_path / "out" / "market.html").read_text()
    assert "--overwrite" in cli("calibrate", "<b>.csv", "--out", "out/market.toml").err

    scenario = (tmp_path / "out").rename(tmp_path / "moved") / "market.toml"
    simulated, replayed = (gym.make(env_id, scenario=scenario) for env_id in ("OFIExecution-v0", "OFIReplay-v0"))
    assert (simulated.unwrapped.problem.beta, simulated.unwrapped.problem.kappa) == (document["beta"], 1)
    assert np.array_equal(simulated.unwrapped.codec.gains, replayed.unwrapped.codec.gains)
    assert cli("train", "--scenario", scenario, "--steps", 1, "--hp", "n_envs=64").status == 0
    arguments = ("--scenario", scenario, "--env", "OFIReplay-v0", "--episodes", 300, "--json")
    scored = cli("benchmark", "runs/ppo-0", "hjb", *arguments).json
    assert (scored["optimum"], scored["reference_is_optimum"], scored["keywords"]["split"]) == (None, False, "test")


def test_files_of_format_one_still_open():
    env = gym.make("OFIReplay-v0", scenario=Path(__file__).parents[1] / "stored" / "market-1.toml", normalize=False)
    flow = env.unwrapped.problem.replay.flow
    assert (len(flow.values), flow.test_start) == (1001, 701)
    assert env.reset(seed=0)[0][1] in flow.values[:701]


def test_beta_moves_with_the_step_on_the_amzn_day(samples):
    tape = read_trades(sorted(samples.glob("AMZN*")))
    results = [calibrate(tape, train_fraction=1, dt=100 / steps) for steps in (200, 500, 2000)]
    # The reference samples the EWMA at trades and not within them, so it agrees only roughly.
    assert [100 * result.fit.beta for result in results] == pytest.approx([10.0, 7.4, 3.4], rel=0.2)
    assert all(any("OU fits badly" in warning for warning in result.warnings) for result in results)
