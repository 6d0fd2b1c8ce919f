"""Bars whose clock, stamps or columns are not what they seem. Each is read rightly, or warned of."""

import datetime as dt
import json
import zipfile

import numpy as np
import polars as pl
import pytest

from market.layouts import MS, NS, TIME, clock, select
from ofi_gym.market import read_bars

PRICES = ["open", "high", "low", "close"]
OHLC = OPEN, HIGH, LOW, CLOSE = [pl.col(name) for name in PRICES]
VOLUME, MEAN, DATE = pl.col("volume"), (HIGH + 3 * LOW) / 4, TIME.dt.date()
NEW_YORK, REGULAR = "America/New_York", "09:30-16:00"


def minute(text):
    return 60 * int(text[:2]) + int(text[3:])


def stamps(hours, step):
    """Minutes of the day, from stretches such as 09:30-11:29, which include their end, and single times."""
    ends = [(minute(part[:5]), minute(part[-5:])) for part in hours.split(",")]
    return np.concatenate([np.arange(first, last + 1, step) for first, last in ends])


def days_of(hours="09:30-15:45", step=15, days=3, first="2024-03-07", seed=0):
    """Bars on a market's own clock. By default they span the American change to daylight saving."""
    dates = np.busday_offset(first, np.arange(days)).astype("M8[ms]")
    times = (dates[:, None] + stamps(hours, step).astype("m8[m]")).ravel()
    generator = np.random.default_rng(seed)
    path = np.round(50 + np.cumsum(generator.normal(0, 0.05, len(times) + 1)), 2)
    top, bottom = np.maximum(path[:-1], path[1:]), np.minimum(path[:-1], path[1:])
    prices = dict(zip(PRICES, (path[:-1], np.round(top + 0.02, 2), np.round(bottom - 0.01, 2), path[1:]), strict=True))
    return pl.DataFrame({"time": times} | prices | {"volume": generator.integers(1000, 3000, len(times))})


def on_clock(zone):
    return TIME.dt.replace_time_zone(NEW_YORK).dt.convert_time_zone(zone).dt.replace_time_zone(None)


def hours_of(bars):
    return ",".join(sorted({str(time)[11:16] for time in bars.times}))


def warned(bars):
    return " ".join(bars.warnings)


TRUTH = days_of()
IN_UTC = TRUTH.select(on_clock("UTC"))["time"].to_numpy()


def assert_right(bars, times=None):
    assert np.array_equal(bars.times, TRUTH["time"] if times is None else times)
    for name in (*PRICES, "volume"):
        assert getattr(bars, name) == pytest.approx(TRUTH[name])


@pytest.mark.parametrize(
    ("name", "zone", "options"),
    [
        ("Gmt time", "UTC", {}),
        ("time_utc", "UTC", {}),
        ("dateTimeUTC", "UTC", {}),
        ("Time (UTC+8)", "Asia/Shanghai", {}),
        ("Time (GMT-03:00)", "America/Sao_Paulo", {}),
        ("Time (EET)", "Europe/Athens", {}),
        ("candle_date_time_kst", "Asia/Seoul", {}),
        ("Time (Europe/Paris)", "Europe/Paris", {}),
        ("time", "Europe/Warsaw", {"file_timezone": "Europe/Warsaw"}),
        ("Gmt time", "Europe/London", {"file_timezone": "Europe/London"}),
    ],
)
def test_the_file_keeps_another_clock(save, name, zone, options):
    path = save(TRUTH.with_columns(on_clock(zone)).rename({"time": name}))
    assert_right(bars := read_bars(path, timezone=NEW_YORK, session=REGULAR, **options), IN_UTC)
    assert (bars.timezone, bars.warnings, bars.zone_is_assumed) == (NEW_YORK, (), False)


def test_whose_zone_applies():
    assert read_bars(TRUTH).zone_is_assumed and not read_bars(TRUTH.with_columns(MS)).zone_is_assumed
    assert_right(bars := read_bars(TRUTH.rename({"time": "time_et"}), session=REGULAR), IN_UTC)
    assert bars.timezone == NEW_YORK
    assert "no effect" in warned(read_bars(TRUTH.with_columns(MS), file_timezone="Asia/Tokyo"))
    broker = TRUTH.with_columns(on_clock("Europe/Athens").dt.epoch("s"), tick_volume=1, real_volume=VOLUME)
    assert_right(read_bars(broker.drop("volume"), file_timezone="Europe/Athens"), IN_UTC)


def test_a_calendar_gives_the_zone_and_the_hours(cli, save):
    pytest.importorskip("exchange_calendars")
    longer = pl.concat([TRUTH, days_of("16:00-17:00")])
    assert_right(read_bars(longer, calendar="XNYS"), IN_UTC)
    assert_right(read_bars(longer.with_columns(on_clock("UTC")), calendar="XNYS", timezone="UTC"), IN_UTC)
    hourly = read_bars(days_of("09:00-15:00", 60, first="2024-01-08"), calendar="XNYS")
    assert hours_of(hourly).startswith("14:30,15:00,16:00") and not hourly.warnings
    (series,) = cli("inspect", save(longer), "--calendar", "XNYS", "--json").json["series"]
    assert series["calendar"] == "XNYS" and REGULAR in series["hours"]


def test_inspect_says_which_hours_were_learnt(cli, save):
    path = save(days_of("09:30-11:15,13:00-14:45"))
    assert "09:30-11:30,13:00-15:00" in cli("inspect", path).out
    assert len(read_bars(path, session="09:30-10:30,14:00-15:00")) == 3 * 8


@pytest.mark.parametrize(
    ("hours", "step", "words"),
    [
        ("15:30-21:45", 15, "--file-timezone"),
        ("10:30-16:45", 15, "moved by -1 hours"),
        ("10:00-16:00", 30, "--stamp close"),
        ("10:00-16:00", 60, "--stamp close"),
        ("09:15-15:45", 30, "Begin the session earlier"),
    ],
)
def test_a_session_that_does_not_fit(hours, step, words):
    (warning,) = read_bars(days_of(hours, step), session=REGULAR).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("hours", "step", "closes"),
    [
        ("09:30-11:30,13:01-15:00", 1, True),
        ("09:25,09:31-11:30,13:01-15:00", 1, True),
        ("09:30-12:00,13:05-16:00", 5, True),
        ("09:00,09:05-10:15,10:35-11:30,13:35-15:00,21:05-23:00", 5, True),
        ("09:08,09:16-15:30", 1, True),
        ("09:30-16:00", 5, True),
        ("10:30-15:30,16:00", 60, True),
        ("09:30-11:29,13:00-14:59", 1, False),
        ("09:25,09:30-11:25,13:00-15:00", 5, False),
        ("09:00-10:00,10:30-11:15,13:30-14:45", 15, False),
        ("09:15-15:15", 15, False),
        ("09:00-15:19,15:30", 1, False),
        ("00:00-23:55", 5, False),
    ],
)
def test_stamps_that_may_be_closes(hours, step, closes):
    frame = days_of(hours, step)
    assert ("--stamp close" in warned(read_bars(frame))) == closes
    assert read_bars(frame, stamp="close" if closes else "open").warnings == ()


def test_an_auction_at_the_close_is_no_sign_of_close_stamps():
    frame = days_of("09:30-16:00", 5).with_columns(VOLUME * (1 + 9 * (clock("%R") == "16:00")))
    assert read_bars(frame).warnings == ()


@pytest.mark.parametrize("days", [1, 4])
@pytest.mark.parametrize(
    ("hours", "step", "options", "opens"),
    [
        ("10:30-15:30,16:00", 60, {"stamp": "close"}, "09:30-15:30"),
        ("10:00-16:00", 60, {"stamp": "close", "session": REGULAR}, "09:30,10:00-15:00"),
        ("09:30,10:00-15:00", 60, {}, "09:30,10:00-15:00"),
        ("09:15,09:30-15:00", 30, {}, "09:15,09:30-15:00"),
        ("10:15-15:15,15:30", 60, {"stamp": "close"}, "09:15-15:15"),
        ("11:30-15:30,16:00", 120, {"stamp": "close"}, "09:30-15:30"),
        ("13:30,16:00", 240, {"stamp": "close", "length": "4h"}, "09:30,13:30"),
        ("10:30,11:30,12:00,14:00-16:00", 60, {"stamp": "close"}, "09:30-11:30,13:00-15:00"),
        ("04:00-09:00,09:30-15:30,16:00-19:00", 60, {}, "04:00-09:00,09:30-15:30,16:00-19:00"),
    ],
)
def test_a_short_first_or_last_bar(hours, step, options, opens, days):
    bars = read_bars(days_of(hours, step, days), **options)
    assert (bars.minutes, bars.warnings) == (step, ())
    assert hours_of(bars) == ",".join(f"{each // 60:02}:{each % 60:02}" for each in stamps(opens, step))


@pytest.mark.parametrize(
    ("hours", "session", "opens"),
    [
        ("09:00-15:00", REGULAR, "09:30,10:00,11:00,12:00,13:00,14:00,15:00"),
        ("09:00-14:00", "09:00-11:30,12:30-15:00", "09:00,10:00,11:00,12:30,13:00,14:00"),
        ("07:00-15:00", REGULAR, "10:00,11:00,12:00,13:00,14:00,15:00"),  # its 09:00 bar has trades from before
    ],
)
def test_a_bar_on_the_hour_opens_when_the_market_does(hours, session, opens):
    assert hours_of(read_bars(days_of(hours, 60), session=session)) == opens


def test_a_thin_market_keeps_its_length():
    for seed in range(5):
        assert read_bars(TRUTH.sample(fraction=0.4, seed=seed)).minutes == 15


@pytest.mark.parametrize(
    ("truth", "session"),
    [
        (TRUTH, DATE),
        (TRUTH[:26], DATE),
        (days_of("09:30-15:30", 60), DATE),
        (days_of("09:30-15:30", 120, 4), DATE),
        (days_of("00:00-23:30", 30), (TIME + dt.timedelta(hours=6)).dt.date()),
        (TRUTH, pl.lit(0) * VOLUME),
        (TRUTH.with_columns(volume=1000), DATE),
        (TRUTH.with_columns(VOLUME * (VOLUME % 5 > 0)), DATE),
    ],
    ids=["daily", "one day", "hourly", "two-hourly", "from the evening", "never reset", "flat", "silent bars"],
)
def test_volume_that_is_a_running_total(truth, session):
    running = truth.with_columns(amount=VOLUME * MEAN, buy_volume=VOLUME // 3)
    running = running.with_columns(pl.col("volume", "amount", "buy_volume").cum_sum().over(session))
    bars = read_bars(running.reverse())
    assert np.array_equal(bars.volume, truth["volume"]) and np.array_equal(bars.buy_volume, truth["volume"] // 3)
    assert bars.price[bars.volume > 0] == pytest.approx(truth.filter(VOLUME > 0).select(MEAN).to_series())
    assert len(bars.warnings) == 1 and "running total" in warned(bars)
    assert np.array_equal(read_bars(running, cumulative=False).volume, running["volume"])
    assert read_bars(truth).warnings == ()


def test_a_running_total_that_begins_late_or_says_so():
    running = TRUTH.with_columns(VOLUME.cum_sum().over(DATE))
    assert read_bars(running[20:]).volume.tolist() == [0, *TRUTH["volume"][21:]]
    named = read_bars(running[:4].rename({"volume": "cum_volume"}))
    assert (named.volume.tolist(), named.warnings) == (TRUTH["volume"][:4].to_list(), ())


def test_volume_that_only_grows_is_no_running_total():
    frame = TRUTH.with_columns(volume=1000 + 10 * pl.int_range(pl.len()).over(DATE))
    daily = days_of("00:00", days=12).with_columns(volume=pl.Series([3, 5, 9, 2, 4, 7, 12, 3, 8, 9, 14, 20]))
    hourly = days_of("09:30,10:00-15:00", 60, 10).with_columns(volume=60 - TIME.dt.minute().cast(int))
    for each in (frame, daily, hourly):
        assert np.array_equal(read_bars(each).volume, each["volume"])


@pytest.mark.parametrize(
    "column",
    [
        ((MEAN * VOLUME).cum_sum() / VOLUME.cum_sum()).over(DATE).alias("VWAP"),
        (MEAN * VOLUME).cum_sum().over(DATE).alias("amount"),
        (MEAN * VOLUME * 1.03).alias("amount"),
        (MEAN * VOLUME * 1.37).alias("turnover"),
        (VOLUME * 10 / MEAN).alias("quote_volume"),
        (MEAN * 1.01).alias("average"),
    ],
    ids=["session", "running money", "a dividend", "adjusted", "coin-margined", "another price"],
)
def test_a_mean_price_that_is_not_the_bar_s_own(column):
    bars = read_bars(TRUTH.with_columns(column))
    assert np.array_equal(bars.price, read_bars(TRUTH).price)
    assert len(bars.warnings) == 1 and "mean price" in warned(bars)


def test_a_mean_price_is_used_where_it_is_the_bar_s_own():
    frame = days_of(days=12)
    own = frame.select(MEAN).to_series().to_numpy()
    strays = read_bars(frame.with_columns(vwap=MEAN + (pl.int_range(len(frame)) % 25 == 0)))
    assert np.isfinite(strays.vwap).all() and not strays.warnings
    adjusted = read_bars(frame.with_columns(amount=VOLUME * MEAN * (1 + 0.02 * (DATE.min() == DATE))))
    assert np.isnan(adjusted.vwap[:26]).all() and adjusted.vwap[26:] == pytest.approx(own[26:])
    assert "On 1 day(s)" in warned(adjusted)
    both = read_bars(frame.with_columns(vwap=MEAN.first(), amount=VOLUME * MEAN))
    assert both.vwap == pytest.approx(own) and not both.warnings


@pytest.mark.parametrize(("factor", "words"), [(100, "lots or contracts of 100"), (300, "of 300"), (0.1, "lots")])
def test_volume_in_lots(factor, words):
    assert_right(bars := read_bars(TRUTH.with_columns(amount=factor * VOLUME * MEAN)))
    assert words in warned(bars) and bars.vwap == pytest.approx(TRUTH.select(MEAN).to_series())


@pytest.mark.parametrize("name", ["成交量(手)", "Volume (lots)"])
def test_a_header_that_says_lots(name):
    assert "is in lots" in warned(read_bars(TRUTH.rename({"volume": name})))


@pytest.mark.parametrize(("units", "kind", "scale"), [(1e5, pl.Int64, 1e-4), (1e3, pl.Int64, 1e-6), (1e3, float, 1e3)])
def test_fixed_point_prices(save, units, kind, scale):
    prices = ((each * units).round().cast(kind) for each in OHLC)
    frame = select(TRUTH, "ts_event,rtype,open,high,low,close,volume", NS, 33, *prices, VOLUME)
    assert read_bars(save(frame)).close == pytest.approx(TRUTH["close"] * scale)


@pytest.mark.parametrize(("missing", "header"), [(0, True), (None, True), (0, False)])
def test_opens_that_are_missing(save, missing, header):
    bars = read_bars(save(TRUTH.with_columns(open=missing).reverse().write_csv(include_header=header)))
    assert bars.open.tolist() == [TRUTH["close"][0], *TRUTH["open"][1:]] and "opens are 0" in warned(bars)


def headed(header, *columns):
    rows = select(TRUTH, ",".join(map(str, range(len(columns)))), *columns).write_csv(include_header=False)
    return f"{header}\n{rows}"


def by_time(names):
    rows = TRUTH.with_columns(clock("%F %T")).reverse().rows()
    return {time: dict(zip(names, map(str, values), strict=True)) for time, *values in rows}


FIELDS = "Open,High,Low,Close,Volume"
COLUMNS = TRUTH.with_columns(TIME.dt.epoch("s")).to_dict(as_series=False)
SPELLINGS = {
    "no name for the time": headed(f"Date,{FIELDS},OpenInterest", clock("%F"), clock("%T"), *OHLC, VOLUME, 0),
    "no name for the date": headed(f"Symbol,Time,{FIELDS}", "X", clock("%Y%m%d"), clock("%R"), *OHLC, VOLUME),
    "an empty name for the time": headed(f"Date,{FIELDS},", clock("%Y%m%d"), clock("%H%M%S"), *OHLC, VOLUME),
    "no name for either": headed(FIELDS, clock("%F %T"), *OHLC, VOLUME),
    "spaces after commas": headed(f"Time,{FIELDS},Bid Volume,HL Avg", clock("%F %T"), *OHLC, VOLUME, 1, MEAN).replace(
        ",", ", "
    ),
    "numbered names": headed("date,1. open,2. high,3. low,4. close,5. volume", clock("%F %T"), *OHLC, VOLUME),
    "a dash before the half": headed(f"Date,{FIELDS}", clock("%F %I:%M-%p"), *OHLC, VOLUME),
    "dots in the time": headed(f"Date,{FIELDS}", clock("%d.%m.%Y %H.%M.%S"), *OHLC, VOLUME),
    "an h in the time": headed(f"Date,{FIELDS}", clock("%F %Hh%M"), *OHLC, VOLUME),
    "records by time": json.dumps(by_time(FIELDS.split(","))),
    "lists among other things": json.dumps({key[0]: values for key, values in COLUMNS.items()} | {"s": "ok"}),
    "nested lists": json.dumps({"result": [{"timestamp": COLUMNS["time"], "quote": [COLUMNS | {"time": None}]}]}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(save, spelling):
    assert_right(bars := read_bars(save(SPELLINGS[spelling])))
    assert bars.warnings == ()


@pytest.mark.parametrize("spelling", ["%F %I-%p", "%F %-I %p", "%F %-I%P", "%FT%H"])
def test_hours_alone(save, spelling):
    truth = days_of("00:00-23:00", 60, 1)
    assert np.array_equal(read_bars(save(truth.with_columns(clock(spelling)))).times, truth["time"])


@pytest.mark.parametrize("indent", [None, 2])
def test_a_document_that_names_its_symbol_and_zone(save, indent):
    series = by_time(["1. open", "2. high", "3. low", "4. close", "5. volume"])
    document = {"Meta Data": {"2. Symbol": "ab", "6. Time Zone": "US/Eastern"}, "Time Series (15min)": series}
    assert_right(bars := read_bars(save(json.dumps(document, indent=indent)), session=REGULAR), IN_UTC)
    assert (bars.symbol, bars.timezone) == ("AB", "US/Eastern")


def test_lean(save, tmp_path):
    def day(frame, units):
        prices = ((each * units).round(2).cast(pl.Int64 if units > 1 else pl.Float64) for each in OHLC)
        return select(frame, "a,b,c,d,e,f", MS % 86_400_000, *prices, VOLUME).write_csv(include_header=False)

    for (date,), frame in TRUTH.group_by(clock("%Y%m%d")):
        with zipfile.ZipFile(tmp_path / f"{date}_trade.zip", "w") as archive:
            archive.writestr(f"{date}_ab_minute_trade.csv", day(frame, 10_000))
    assert_right(bars := read_bars(tmp_path), IN_UTC)
    assert (bars.symbol, bars.timezone) == ("AB", NEW_YORK)
    coin = read_bars(save(day(TRUTH[:26], 1), "20240307_btcusd_minute_trade.csv"))
    assert np.array_equal(coin.times, TRUTH["time"][:26]) and coin.close == pytest.approx(TRUTH["close"][:26])
    assert read_bars(save(day(TRUTH[:26], 1000), "20240307_ym_minute_trade_202403.csv")).close[0] > 40_000


def test_lean_s_other_markets(tmp_path):
    def read(folder, names, first, price, **options):
        (tmp_path / folder).mkdir(parents=True)
        rows = "".join(f"{first + 60_000 * k},{price},{price},{price},{price},7\n" for k in range(3))
        with zipfile.ZipFile(tmp_path / folder / "20240307_trade.zip", "w") as archive:
            for name in names:
                archive.writestr(f"20240307_{name}.csv", rows)
        return read_bars(tmp_path / folder, **options)

    coin = read("crypto/gdax/minute/btcusd", ["btcusd_minute_trade"], 0, 7400, timezone=NEW_YORK)
    assert (coin.times[0], coin.close[0]) == (np.datetime64("2024-03-07T00:00"), 7400)
    stock = read("equity/india/minute/ab", ["ab_minute_trade"], 33_300_000, 931_500)
    assert (stock.times[0], stock.close[0]) == (np.datetime64("2024-03-07T03:45"), 93.15)
    futures = read("es", ["es_minute_trade_202403", "es_minute_trade_202406"], 0, 5100, timezone="America/Chicago")
    assert list(futures) == ["ES_202403", "ES_202406"] and futures["ES_202406"].times[0] == coin.times[0]


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("NYSE_AB, 15.csv", "AB"),
        ("CME_MINI_ES1!, 15_4f2a1.csv", "ES1!"),
        ("BATS_BRK.B, 1D (2).csv", "BRK.B"),
        ("TSE_7203, 15.csv", "7203"),
        ("NASDAQ_AB_15min.csv", "AB"),
        ("AB_RTH.csv", "AB"),
    ],
)
def test_symbols_in_the_names_of_files(save, name, symbol):
    assert read_bars(save(TRUTH, name)).symbol == symbol
