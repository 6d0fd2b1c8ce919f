"""The paper's Table 1, and what it says of its figures. docs/paper.md lists the claims."""

import numpy as np
import pytest

import ofi_baselines
import ofi_gym
from helpers import DEADLINE, Z, assert_mean, raw
from ofi_baselines import AlmgrenChriss, Dp, MyopicQuadratic, Riccati, Vwap
from ofi_bench import sample_paths
from ofi_bench.paper import table_one
from ofi_gym import Problem

# From an independent solver, on 200,000 paths: excess over hjb, SD, q05, q95, mean horizon, exact mean.
REFERENCE = {
    "hjb": (0, 1.45, 2.69, 7.17, 3.87, 4.2388),
    "receding-riccati": (0.0062, 1.40, 2.74, 7.08, 3.70, None),
    "receding-vwap": (0.055, 1.33, 2.82, 6.94, 3.48, None),
    "two-stage-vwap": (0.149, 1.41, 2.97, 7.25, 3.40, None),
    "riccati": (0.227, 1.67, 3.11, 7.88, 3.44, 4.46746),
    "vwap": (0.267, 1.68, 3.15, 7.93, 3.37, 4.50758),
}


@pytest.fixture(scope="module")
def table():
    return table_one.simulate(100_000, seed=1)


@pytest.mark.parametrize("name", REFERENCE)
def test_table_one(table, name):
    def statistics(costs, horizons, best):
        return [(costs - best).mean(), costs.std(), *np.quantile(costs, [0.05, 0.95]), horizons.mean()]

    columns = np.array([table[name].costs, table[name].horizons, table["hjb"].costs])
    # Standard errors from 50 batches; the reference, with twice our paths, adds half the variance.
    errors = np.std([statistics(*batch) for batch in np.split(columns, 50, axis=1)], axis=0) * np.sqrt(1.5 / 50)
    rounding = [5e-5 if name == "receding-riccati" else 5e-4, *[5e-3] * 4]
    *expected, exact = REFERENCE[name]
    assert (np.abs(np.subtract(statistics(*columns), expected)) <= Z * errors + rounding).all()
    if exact:
        assert_mean(table[name].costs, exact)
    assert abs(table[name].mean - table_one.PAPER[name][0]) < Z * table[name].costs.std() / np.sqrt(2000)


def test_adapting_the_horizon_matters_more_than_adapting_the_rate(table):
    means = {name: result.mean for name, result in table.items()}
    assert list(means.values()) == sorted(means.values())
    assert means["vwap"] - means["receding-vwap"] > 3 * (means["vwap"] - means["riccati"])
    assert 0.055 < means["vwap"] / means["hjb"] - 1 < 0.068, "a little under the paper's 6.8%"


def test_long_episodes_are_the_cheap_ones_and_horizons_spread_widely(table):
    result = table["receding-riccati"]
    assert np.corrcoef(result.costs, result.horizons)[0, 1] < -0.7
    assert np.ptp(np.quantile(result.horizons, [0.05, 0.95])) > 0.45 * 3.44


def test_risk_front_loads_the_curves():
    vwap, hyperbola, parabola = (kind(Problem(c=2)) for kind in (Vwap, AlmgrenChriss, MyopicQuadratic))
    assert vwap.rate(3, 3) < min(hyperbola.rate(3, 3), parabola.rate(3, 3))
    assert parabola.inventory(2.45, 3, 3) == 0 < hyperbola.inventory(2.99, 3, 3)


def test_the_best_starting_imbalance_is_not_negative():
    y = np.linspace(-1, 1, 201)
    for kind in (Vwap, AlmgrenChriss, MyopicQuadratic):
        assert y[kind(Problem()).value(3, 3, y).argmin()] > 0 == y[kind(Problem(eta=0)).value(3, 3, y).argmin()]


def test_the_dynamic_rate_starts_slower_and_ends_faster():
    env = raw(DEADLINE, sigma=0)
    dynamic, myopic = (sample_paths(ofi_baselines.make(name, env), env, 1)[0] for name in ("riccati", "almgren-chriss"))
    ahead = dynamic.time[dynamic.rate > myopic.rate]
    assert 1 < ahead.min() < 2 and ahead.max() == pytest.approx(3)
    assert Riccati(env).rate(1e-4, 1e-4, 0.3) == pytest.approx(1, rel=1e-3), "it ends like VWAP"


def test_with_a_fixed_horizon_the_rate_rises_with_the_imbalance():
    """The paper's section 4.2 says that it falls; its section 3.2 agrees with us."""
    assert (np.diff(Riccati(raw(DEADLINE)).rate(3, 3, np.linspace(-1, 1, 9))) > 0).all()


def test_cost_has_one_minimum_in_the_horizon_but_is_not_convex():
    riccati, horizons = Riccati(Problem(risk="quadratic", eta=0.05)), np.linspace(0.5, 10, 200)
    for y in (-0.5, 0, 0.5):
        assert np.count_nonzero(np.diff(np.sign(np.diff(riccati.value(horizons, 3, y))))) == 1
    assert np.diff(riccati.value(horizons, 3, 0), 2).min() > 0 > np.diff(riccati.value(horizons, 3, -0.5), 2).min()
    selling, balanced, buying = riccati.best_horizon(3, [-0.5, 0, 0.5])
    assert selling < buying < balanced


def receding_rate(y, **keywords):
    riccati = Riccati(Problem(**keywords))
    return riccati.rate(riccati.best_horizon(3, y), 3, y)


def test_comparative_statics():
    y = np.array([-0.5, -0.2, 0, 0.3, 0.5])
    usual = receding_rate(y)
    assert usual.min() > 0.5
    assert (receding_rate(y, c=0.3) > usual).all()
    with_kappa = receding_rate(y, kappa=20) - usual
    assert with_kappa.min() > 0 and with_kappa.argmin() == 2
    assert np.sign(receding_rate(y, eta=0.15) - usual).tolist() == [-1, -1, -1, 1, 1]
    assert receding_rate(0.1, eta=0.15) < receding_rate(0.1), "a slight tilt to buyers is not enough"


def test_realised_horizons_by_the_start():
    def horizons(y0):
        env = raw(y0=y0)
        return ofi_gym.evaluate(ofi_baselines.make("receding-riccati", env), env, 4000).horizons

    assert horizons(-0.5).mean() < horizons(0.5).mean() < horizons(0).mean()
    gain = horizons(0.1) - horizons(0)
    assert gain.mean() > Z * gain.std() / np.sqrt(4000), "the longest start is not the balanced one"


def test_a_terminal_cost_slows_selling_when_sellers_dominate():
    assert Dp(Problem(information="terminal-square")).rate(3, -0.5) < 0.5 * Dp(Problem()).rate(3, -0.5)


@pytest.mark.slow
def test_the_figures_command(cli, tmp_path):
    document = cli("figures", "--episodes", 200, "--json").json
    assert [row["baseline"] for row in document["table_1"]] == list(REFERENCE)
    pictures = list((tmp_path / "figures").glob("*.png"))
    assert len(pictures) == 7 and all(path.read_bytes().startswith(b"\x89PNG") for path in pictures)
    assert "--overwrite" in cli("figures").err
