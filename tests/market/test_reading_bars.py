import datetime as dt
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from market.layouts import ISO, MS, NS, TIME, clock, records, select, text, trades
from ofi_gym.market import read_bars, read_trades

OHLC = OPEN, HIGH, LOW, CLOSE = [pl.col(name) for name in ("open", "high", "low", "close")]
VOLUME, BOUGHT, MEAN = pl.col("volume"), pl.col("bought"), pl.col("mean")
MINUTE = dt.timedelta(minutes=1)


def minutes(count=60, start="2024-03-14T13:30", level=50, step=1):
    generator = np.random.default_rng(level)
    closes = np.round(level + np.cumsum(generator.normal(0, 0.02, count + 1)), 2)
    top, bottom = np.maximum(closes[:-1], closes[1:]), np.minimum(closes[:-1], closes[1:])
    volumes = generator.integers(100, 900, count)
    columns = {"time": np.datetime64(start, "ms") + np.arange(count) * np.timedelta64(step, "m"), "open": closes[:-1]}
    columns |= {"high": np.round(top + 0.02, 2), "low": np.round(bottom - 0.01, 2), "close": closes[1:]}
    return pl.DataFrame(columns | {"volume": volumes, "bought": volumes // 3, "mean": np.round(top + 0.01, 2)})


TRUTH = minutes()
PLAIN = TRUTH.drop("bought", "mean")
KLINES = "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,taker_buy_quote,ignore"
KLINE = (MS, *OHLC, VOLUME, MS + 59_999, VOLUME * MEAN, 9, BOUGHT, BOUGHT * MEAN, 0)
END = TIME + MINUTE


def yahoo(*symbols, swap=False):
    frames = [minutes(level=50 + k).drop("bought", "mean").to_dict(as_series=False) for k in range(len(symbols))]
    frames = [pd.DataFrame(frame).set_index("time").rename(columns=str.title).tz_localize("UTC") for frame in frames]
    wide = pd.concat(frames, axis=1, keys=symbols, names=["Ticker", "Price"]).rename_axis("Datetime")
    return wide if swap else wide.swaplevel(axis=1).sort_index(axis=1)


# Each layout's writer, and whether it has the mean price and what takers bought.
LAYOUTS = {
    "binance": (text(KLINES, *KLINE), True, True),
    "binance with no header": (text(KLINES, *KLINE, named=False), True, True),
    "binance api": (lambda frame: json.dumps(select(frame, KLINES, *KLINE).rows()), True, True),
    "polygon": (
        text("ticker,volume,open,close,high,low,window_start", "X", VOLUME, OPEN, CLOSE, HIGH, LOW, NS),
        False,
        False,
    ),
    "polygon api": (records("v,vw,o,h,l,c,t,n", VOLUME, MEAN, *OHLC, MS, 9, within="results"), True, False),
    "alpaca": (
        text(
            "symbol,timestamp,open,high,low,close,volume,trade_count,vwap",
            "X",
            clock("%F %T+00:00"),
            *OHLC,
            VOLUME,
            9,
            MEAN,
        ),
        True,
        False,
    ),
    "yfinance": (lambda _: yahoo("X").to_csv(), False, False),
    "yfinance by ticker": (lambda _: yahoo("X", swap=True).to_csv(), False, False),
    "yfinance of old": (
        text("Datetime,Open,High,Low,Close,Adj Close,Volume", ISO, *OHLC, CLOSE / 2, VOLUME),
        False,
        False,
    ),
    "metatrader 5": (
        text(
            "<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<TICKVOL>,<VOL>,<SPREAD>",
            clock("%Y.%m.%d"),
            clock("%T"),
            *OHLC,
            9,
            VOLUME,
            1,
            separator="\t",
        ),
        False,
        False,
    ),
    "metatrader 4": (text("a,b,c,d,e,f,g", clock("%Y.%m.%d"), clock("%R"), *OHLC, VOLUME, named=False), False, False),
    "ninjatrader": (
        text("a,b,c,d,e,f", END.dt.strftime("%Y%m%d %H%M%S"), *OHLC, VOLUME, named=False, separator=";"),
        False,
        False,
    ),
    "tradestation": (
        text(
            "Date,Time,Open,High,Low,Close,Up,Down",
            clock("%m/%d/%Y"),
            END.dt.strftime("%R"),
            *OHLC,
            BOUGHT,
            VOLUME - BOUGHT,
        ),
        False,
        False,
    ),
    "sierra": (
        text(
            "Date,Time,Open,High,Low,Last,Volume,NumberOfTrades,BidVolume,AskVolume",
            clock("%F"),
            clock("%T"),
            *OHLC,
            VOLUME,
            9,
            VOLUME - BOUGHT,
            BOUGHT,
        ),
        False,
        True,
    ),
    "finam": (
        text(
            "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
            "X",
            1,
            clock("%Y%m%d"),
            clock("%H%M"),
            *OHLC,
            VOLUME,
        ),
        False,
        False,
    ),
    "databento": (
        text(
            "ts_event,rtype,instrument_id,open,high,low,close,volume",
            NS,
            33,
            7,
            *((each * 1e9).round().cast(pl.Int64) for each in OHLC),
            VOLUME,
        ),
        False,
        False,
    ),
    "kraken": (text("a,b,c,d,e,f,g,h", MS // 1000, *OHLC, MEAN, VOLUME, 9, named=False), True, False),
    "no header": (text("a,b,c,d,e,f", clock("%F %T"), *OHLC, VOLUME, named=False), False, False),
    "last instants": (text("close_time,open,high,low,close,volume", MS + 59_999, *OHLC, VOLUME), False, False),
    "two volumes": (
        text("unix,open,high,low,close,Volume USD,Volume BTC", MS, *OHLC, VOLUME * MEAN, VOLUME),
        True,
        False,
    ),
    "lots of a hundred": (
        text("时间,开盘,最高,最低,收盘,成交量,成交额", ISO, *OHLC, VOLUME, 100 * VOLUME * MEAN, encoding="gbk"),
        True,
        False,
    ),
    "newest first": (
        lambda _: PLAIN.reverse().write_csv(separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %R"),
        False,
        False,
    ),
}


def assert_same(bars, truth=TRUTH):
    assert np.array_equal(bars.times, truth["time"].to_numpy())
    for name in ("open", "high", "low", "close", "volume"):
        assert getattr(bars, name) == pytest.approx(truth[name])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_bars(save, layout):
    write, has_mean, has_bought = LAYOUTS[layout]
    path = save(write(TRUTH), "file")
    assert_same(bars := read_bars(path))
    assert np.allclose(bars.vwap, TRUTH["mean"]) == has_mean and (has_mean or np.isnan(bars.vwap).all())
    assert np.allclose(bars.buy_volume, TRUTH["bought"]) == has_bought == (not bars.imbalance_is_estimate)
    assert all(("lots" if "lots" in layout else "ticks") in warning for warning in bars.warnings)
    with pytest.raises(ValueError, match=r"holds bars.*read_bars.*backtest"):
        read_trades(path)


def test_several_symbols(save):
    other = minutes(level=51)
    long = pl.concat([PLAIN.with_columns(symbol=pl.lit("ab")), other[PLAIN.columns].with_columns(symbol=pl.lit("CD"))])
    named = [[save(PLAIN, first), save(other, second)] for first, second in (("AB.csv", "CD_1m.csv"), ("x_ab", "x_cd"))]
    wide = yahoo("AB", "CD")
    for source in (long, long.sort("time"), wide, save(wide.to_csv(), "wide"), *named):
        found = read_bars(source)
        assert list(found) == ["AB", "CD"]
        assert_same(found["AB"])
        assert_same(read_bars(source, symbol="cd"), other)
        with pytest.raises(ValueError, match="no symbol 'EF'"):
            read_bars(source, symbol="EF")


def test_files_of_one_series_are_joined_and_equal_bars_count_once(save):
    bars = read_bars([save(PLAIN[30:], "late.csv"), save(PLAIN[:40], "early.csv")])
    assert_same(bars)
    assert "10 bars that were there twice" in bars.describe() and not bars.warnings
    with pytest.raises(ValueError, match="different lengths"):
        read_bars([save(PLAIN, "a.csv"), save(minutes(start="2024-04-01", step=5), "b.csv")])


@pytest.mark.parametrize("start", ["2024-03-09T12:00", "2024-11-02T12:00"])
def test_daylight_saving(save, start):
    truth = minutes(120, start, step=30).drop("bought", "mean")
    local = TIME.dt.replace_time_zone("UTC").dt.convert_time_zone("America/New_York")
    zoned, naive = (truth.with_columns(local.dt.strftime(spelling)) for spelling in ("%F %T%:z", "%F %T"))
    for source, options in ((zoned, {}), (naive, {"timezone": "America/New_York"})):
        assert_same(bars := read_bars(save(source), **options), truth)
        assert bars.timezone == "America/New_York" and "gaps" not in bars.describe()
        regular = read_bars(save(source), session="09:30-16:00", **options)
        assert np.unique(regular.dates, return_counts=True)[1].tolist() == [13, 13, len(regular) - 26]


def test_stamps(save):
    closes = PLAIN.with_columns(END)
    assert_same(read_bars(closes, stamp="close"))
    assert "--stamp close" in read_bars(closes).warnings[0]
    assert_same(read_bars(save(LAYOUTS["ninjatrader"][0](TRUTH)), stamp="open"), closes)


def test_gaps_and_bars_with_no_volume_stay(save):
    truth = PLAIN.filter(pl.int_range(60) % 5 % 2 == 0).with_columns(VOLUME * (pl.int_range(36) > 2))
    assert_same(bars := read_bars(save(truth)), truth)
    assert bars.minutes == 1 and "24 gaps" in bars.describe() and "3 bars have none" in bars.describe()


def changed(row, **values):
    return PLAIN.with_columns(
        pl.when(pl.int_range(60) == row).then(value).otherwise(name).alias(name) for name, value in values.items()
    )


@pytest.mark.parametrize(
    ("frame", "count", "words"),
    [
        (
            changed(5, high=1),
            59,
            r"line 7: the bar at 2024-03-14T13:35.* is impossible, since the high is below the low",
        ),
        (changed(5, close=HIGH + 0.01), 59, "line 7.*outside the low and high"),
        (changed(5, low=0), 59, "line 7.*not positive"),
        (changed(5, volume=-1), 59, "line 7.*volume is negative"),
        (changed(5, volume=None), 60, "line 7.*volume is missing"),
        (pl.concat([PLAIN, changed(5, volume=1)[5]]), 60, "line 62 and .*line 7 are conflicting duplicates.*13:35"),
        (pl.concat([PLAIN[:30], PLAIN[30:].with_columns(each / 4 for each in OHLC)]), 60, "14:00.*4-for-1 split"),
        (pl.concat([PLAIN[:30], PLAIN[30:].with_columns(each * 10 for each in OHLC)]), 60, "1-for-10 split"),
    ],
    ids=range(8),
)
def test_faults_are_named(save, frame, count, words):
    bars = read_bars(save(frame))
    (warning,) = bars.warnings
    assert len(bars) == count and pl.Series([warning]).str.contains(words)[0], warning


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (PLAIN.rename({"high": "low", "low": "high"}), "impossible.*Are the columns right"),
        (pl.concat([PLAIN, minutes(level=51)[PLAIN.columns]]), "conflicting duplicates.*--symbol-column"),
        (PLAIN.drop("volume"), "no volume column"),
        (PLAIN.with_columns(clock("%T")), "no date"),
        (PLAIN.with_columns(clock("01/02/2024 %T")), "--date-order"),
        (trades().drop("bid", "ask"), "holds trades.*--length"),
        (trades()["time", "bid", "ask"], "holds quotes"),
    ],
    ids=range(7),
)
def test_refusals(save, frame, message):
    with pytest.raises(ValueError, match=message):
        read_bars(save(frame))


def test_named_and_extra_columns(save):
    frame = TRUTH.rename({"close": "fin"}).with_columns(up=pl.col("fin") > OPEN)
    bars = read_bars(save(frame), close_column="fin", buy_volume_column="bought", extra=["mean", "up"])
    assert_same(bars)
    assert not bars.imbalance_is_estimate and np.array_equal(bars.extra["up"], frame["up"])


def test_bars_of_trades(save):
    truth = trades(400)
    sizes = pl.col("size")
    expected = truth.group_by_dynamic("time", every="15m").agg(
        open=pl.first("price"),
        high=pl.max("price"),
        low=pl.min("price"),
        close=pl.last("price"),
        volume=sizes.sum(),
        bought=(sizes * pl.col("buy")).sum(),
        mean=(sizes * pl.col("price")).sum() / sizes.sum(),
    )
    for bars in (read_trades(truth).to_bars(15), read_bars(save(truth), length="15min")):
        assert_same(bars, expected)
        assert np.allclose(bars.vwap, expected["mean"]) and np.array_equal(bars.buy_volume, expected["bought"])
    with pytest.raises(ValueError, match="no prices"):
        read_trades(truth["time", "size", "buy"]).to_bars()


def test_inspect_describes_bars(cli, save):
    (series,) = cli("inspect", save(PLAIN, "AB.csv"), "--json").json["series"]
    assert (series["symbol"], series["bars"], series["daily"][0]["volume"]) == ("AB", 60, PLAIN["volume"].sum())
    assert "30 bars of 1 min" in cli("inspect", "AB.csv", "--session", "14:00-16:00").out


def test_the_records_need_no_polars():
    code = "import sys\nfrom ofi_gym.market import Bars, Orders\nassert 'polars' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_real_bars(samples):
    fil = read_bars(sorted(samples.glob("FILUSDT*")))
    assert (len(fil), np.count_nonzero(fil.volume == 0), fil.warnings) == (175_680, 79, ())
    assert (fil.volume.sum(), fil.buy_volume.sum()) == pytest.approx((3_216_738_948.1, 1_560_969_967.3), rel=1e-12)
    spy = read_bars(samples / "SPY_1min.csv.gz")
    assert (len(spy), len(spy.days), spy.volume.sum(), spy.warnings) == (49_720, 63, 4_165_552_159, ())
    regular = spy.in_session("09:30-16:00")
    assert (len(regular), regular.volume.sum()) == (24_570, 3_601_184_594)
