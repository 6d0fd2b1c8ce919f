"""A store that is gone through a few days at a time gives every digit that the same quotes give in memory."""

import numpy as np
import polars as pl
import pytest

from ofi_bench.backtest import backtest
from ofi_gym import market
from ofi_gym.engine.problem.registry import make_problem
from ofi_gym.market.data.store.outline import Outline
from ofi_gym.problems.quotes import chunks, selection
from store_helpers import DATES, frames, write_pair

pytestmark = pytest.mark.filterwarnings("ignore:For most orders")


def by_day(folder):
    """Two symbols, with a column of the user's own, and a side of the book that is now and then empty."""
    for seed, (symbol, date) in enumerate([("AAA", date) for date in DATES] + [("BBB", date) for date in DATES[2:]]):
        quotes, trades = frames(f"{date}T14:30", seed=seed)
        sizes = pl.col("bid_size") / 100 * (pl.int_range(900) % 97 < 94)
        write_pair(
            folder, f"{symbol}_{date}", quotes.with_columns(bid_size=sizes, ask_size=3, alpha="ask_size"), trades
        )
    return {"extra": ["alpha"], "order_seconds": 30, "order_every": 47}


def all_hours(folder):
    quotes, trades = frames(f"{DATES[0]}T00:00:10", 4 * 86_400, every=40)
    write_pair(folder, "BTC", quotes, trades)
    return {"step_seconds": 100, "order_seconds": 7200, "order_every": 5000}


def with_nights(folder):
    halves = [frames(f"{date}T{hour}:00", 7200, int(date[-1]), every=10) for date in DATES[:4] for hour in ("09", "21")]
    write_pair(folder, "RB", *map(pl.concat, zip(*halves, strict=True)))
    return {"step_seconds": 60, "order_seconds": 600, "order_every": 900}


@pytest.fixture(scope="module", params=[by_day, all_hours, with_nights])
def case(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chunks")
    keywords = request.param(folder / "files")
    market.import_files(folder / "files", folder / "store", extra=keywords.get("extra", ()))
    return folder / "files", folder / "store", keywords


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "MOST_EVENTS", 3000)
    monkeypatch.setattr(selection, "MOST_FITTED", 4400)


@pytest.mark.parametrize(
    ("env", "more"),
    [("OFIQuotes-v0", {"split": "all"}), ("OFIQuotes-v1", {"order_share": 0.01, "first_day": DATES[1]})],
)
def test_the_tables_are_the_same(case, env, more):
    files, store, keywords = case
    whole, chunked = (make_problem(env, data=data, **keywords | more) for data in (files, store))
    for one, other in zip(whole.selection.datasets, chunked.selection.datasets, strict=True):
        assert isinstance(other.quotes, Outline) and len(other.chunks) > 1
        assert one.quotes.describe().splitlines()[:3] == other.quotes.describe().splitlines()[:3]
    np.testing.assert_equal(whole.tables._asdict(), chunked.tables._asdict())


def test_a_backtest_is_the_same_with_orders_in_any_order(case):
    files, store, keywords = case
    generated = make_problem("OFIQuotes-v1", data=files, **keywords | {"split": "test", "test_share": 0.5})
    orders = generated.selection.datasets[0].orders
    orders = orders[np.random.default_rng(0).permutation(len(orders))[:30]]
    whole, chunked = (backtest(data, orders, ["imbalance"], **keywords) for data in (files, store))
    assert chunked.orders.equals(whole.orders) and chunked.children.equals(whole.children)


def test_hours_are_chosen_day_by_day(tmp_path):
    keywords = by_day(tmp_path / "files") | {"reading": {"session": "14:33-14:41"}, "last_day": DATES[4]}
    market.import_files(tmp_path / "files", tmp_path / "store", extra="alpha")
    whole, chunked = (make_problem("OFIQuotes-v1", data=tmp_path / name, **keywords) for name in ("files", "store"))
    np.testing.assert_equal(*(each.selection.datasets[0].quotes.pauses for each in (whole, chunked)))
    np.testing.assert_equal(whole.tables._asdict(), chunked.tables._asdict())
    with pytest.raises(TypeError, match="cannot be cut"):
        chunked.selection.datasets[0].quotes.before(DATES[2])
