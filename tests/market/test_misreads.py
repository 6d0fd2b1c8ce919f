"""Files that look like something else. Each is read rightly, or warned of, or refused."""

import numpy as np
import polars as pl
import pytest

from market.layouts import (
    ASK,
    BID,
    BUY,
    DATE,
    ID,
    ISO,
    LAYOUTS,
    MS,
    NS,
    PRICE,
    SIZE,
    WORDS,
    select,
    side,
    signed,
    trades,
)
from ofi_gym.market import calibrate, read_trades, synthetic_trades

TRUTH = trades(200)
PLAIN = select(TRUTH, "time,price,size,side", ISO, PRICE, SIZE, WORDS)
BINANCE = LAYOUTS["binance"][1]


def table(header, *columns):
    return select(TRUTH, header, *columns)


def warns(tape, words):
    return any(words in warning for warning in tape.warnings)


@pytest.mark.parametrize(
    ("name", "hidden", "sold"),
    [("X_2021-04-12_1_2_message_1.csv", 1, 0), ("X_2012-06-21_1_2_message_1.csv", 9, 63), ("x.csv", 9, 0)],
)
def test_hidden_executions_count_only_while_they_have_a_side(read, name, hidden, sold):
    tape = read("34200.1,4,11,30,1000,-1\n" + "34200.4,5,0,7,1005,1\n" * hidden, name)
    assert (tape.buy_volume, tape.sell_volume) == (30, sold)
    assert ("hidden" in tape.describe()) == (not sold)


def test_lobster_under_a_header_of_the_user_s_own(read):
    rows = ["1.1,1,11,100,1000,1", "1.2,4,11,30,1000,1", "1.3,3,12,50,1020,-1"]
    assert read("\n".join(["time,kind,ref,size,price,side", *rows])).volumes.tolist() == [-30]


def test_a_duration_is_not_taken_for_the_time(read):
    assert read(table("dt,wait_time,size,side", SIZE / 7, SIZE, SIZE, WORDS)).volumes.tolist() == signed(TRUTH)


def test_a_one_sided_day(read):
    stuck = TRUTH.with_columns(buy=BUY & (DATE == "20240313"))
    first, second = (tape := read(BINANCE(stuck))).days
    assert warns(tape, "Every trade of 2024-03-14 has the same side")
    assert first.volumes.tolist() == signed(TRUTH)[: len(first.volumes)]
    assert np.mean(np.sign(second.volumes) == np.sign(signed(TRUTH)[-len(second.volumes) :])) > 0.75
    plain = select(stuck, "time,price,size,side,bid,ask", ISO, PRICE, SIZE, WORDS, BID, ASK)
    assert warns(read(plain), "same side")
    assert read(plain, estimate_side=True).volumes.tolist() == signed(TRUTH)


def test_sides_are_tested_against_prices(read):
    flipped = table("time,price,size,side", ISO, PRICE, SIZE, side("sell", "buy"))
    assert warns(read(flipped), "pass --flip-side") and warns(read(PLAIN, flip_side=True), "leave out --flip-side")
    assert read(flipped, flip_side=True).warnings == read(PLAIN).warnings == []
    assert read(PLAIN.with_columns(PRICE.shuffle(0))).warnings == []
    assert "Buys go with falling prices" in calibrate(read_trades(synthetic_trades(1), flip_side=True)).warnings[0]


@pytest.mark.parametrize("column", ["SYM_ROOT", "instrument_name", "Ticker Code", "证券代码", "what"])
def test_several_instruments(read, column):
    other = PLAIN.with_columns(PRICE * 20)
    mixed = pl.concat(
        [frame.with_columns(pl.lit(name).alias(column)) for frame, name in ((PLAIN, "AB"), (other, "CD"))]
    )
    with pytest.raises(ValueError, match=r"mixes AB, CD.*--symbol"):
        read(mixed)
    assert read(mixed, symbol="ab").volumes.tolist() == signed(TRUTH)
    assert warns(read(mixed.drop(column)), "mixes instruments")


def test_instruments_of_one_price_or_one_symbol(read):
    with pytest.raises(ValueError, match="mixes"):
        read(table("market,price,size,side", pl.format("X{}-USD", ID % 2), PRICE, SIZE, WORDS))
    assert warns(read(table("symbol,strike,size,side", "X", ID % 2, SIZE, WORDS)), "'strike' varies")


def test_a_class_of_shares_is_a_symbol_of_its_own(read):
    text = "SYM_ROOT,SYM_SUFFIX,SIZE,side\nBRK,A,1,buy\nBRK,B,2,sell\nX,,3,buy\n"
    assert [read(text, symbol=symbol).volumes.tolist() for symbol in ("BRK.B", "X")] == [[-2], [3]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN, {"symbol": "X"}, "--symbol X matches nothing"),
        (PLAIN, {"date_order": "dmy"}, "--date-order dmy has no effect"),
        (PLAIN.drop("time"), {"timezone": "Asia/Tokyo"}, "--timezone.*no effect"),
        (PLAIN.drop("side"), {"buy_value": "K", "sell_value": "V"}, "--buy-value K has no effect"),
        ("size,side\n1,1\n2,0\n", {"buy_value": "1", "sell_value": "2"}, "--sell-value 2 has no effect"),
        (PLAIN, {"signed_column": "size", "side_column": "side"}, "not both"),
        (PLAIN, {"timezone": "Mars"}, "Unknown timezone"),
        (PLAIN, {"source": "binanse"}, "Did you mean 'binance'"),
    ],
    ids=range(8),
)
def test_an_option_with_no_effect_is_an_error(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("header", "regular", "corrected", "others"),
    [
        ("TR_SCOND,TR_CORR", "@F I,00", "@,01", ["@,07", "@,08", "@,10", "@,11", "@,12", "@  M,00", "Q,00", "9,00"]),
        ("TR_SCOND", "@", "@F", ["@O X", "@6 X", "5"]),
        ("phase", "continuous", "non-auction", ["CLOSING_AUCTION", "Uncrossing trade"]),
        ("is_auction", "0", "0", ["1"]),
        ("Type", "T", "T", ["A", "D", "S"]),
        ("type", "regular", "regular", ["auction", "Opening Cross"]),
        ("COND,CORR", "F,0", ",1", [",8", ",12", "M,0"]),
        ("conditions,correction,sip_timestamp", '"12,37",0,1', ",1,1", ["15,0,1", '"12,16",0,1', "38,0,1", ",8,1"]),
        ("conditions,tape", "\"['@', 'I']\",C", "['@'],C", ["\"['@', 'M']\",C", "['Q'],C"]),
        ("type", "TRADE", "Block trade", ["QUOTE BID", "ASK", "TRADE CANCELLED", "Correction"]),
        ("Condition", "@F", "@", ["@M", "Q"]),
        ("canceled", "false", "false", ["true"]),
    ],
)
def test_prints_that_are_no_trades(read, header, regular, corrected, others):
    rows = [f"1,buy,{regular}", *(f"100,buy,{other}" for other in others), f"2,sell,{corrected}"]
    tape = read("\n".join([f"size,side,{header}", *rows]))
    assert (tape.volumes.tolist(), sum(tape.readings[0].left_out.values())) == ([1, -2], len(others))


def test_a_repeated_id_counts_once_but_only_if_the_trade_is_the_same(read):
    for repeated in (pl.concat([TRUTH, TRUTH[50:90]]), pl.concat([TRUTH[:90], TRUTH[50:]])):
        for layout in ("binance", "bitmex"):
            tape = read(LAYOUTS[layout][1](repeated))
            assert tape.volumes.tolist() == signed(TRUTH) and "40 repeats" in tape.describe()
    assert read(BINANCE(TRUTH.with_columns(id=ID % 100))).trades == 200
    twins = pl.concat([PLAIN, PLAIN])
    assert read(twins).trades == read(twins.with_columns(id=7)).trades == 400


def test_running_totals(read):
    late = table("time,price,Volume,side", ISO, PRICE, 10**6 + SIZE.cum_sum(), WORDS)
    assert read(late).volumes.tolist() == signed(TRUTH)[1:]
    assert read(late, cumulative=False).buy_volume > 10**7
    rising = table("time,size,side", ISO, ID - 999, WORDS)
    assert warns(read(rising), "--cumulative") and set(np.abs(read(rising, cumulative=True).volumes)) == {1}
    snapshots = table("time,last,last_size,volume,bid,ask,side", ISO, PRICE, SIZE, SIZE.cum_sum(), BID, ASK, WORDS)
    assert read(snapshots[np.repeat(np.arange(200), 2)]).volumes.tolist() == signed(TRUTH)


EVEN = 1_710_000_000 + ID
NOT_TRADES = {
    "sampled quotes": (table("ts_recv,rtype,side,price,size", NS, 195, "A", PRICE, SIZE), "quotes"),
    "quotes": (table("time,Ask,Bid,AskVolume,BidVolume", ISO, ASK, BID, SIZE, SIZE), "quotes"),
    "quotes and a volume": (table("time,bid,ask,volume", ISO, BID, ASK, SIZE), "quotes"),
    "snapshots": (
        table("time,last,size,bid,ask", EVEN, PRICE.first().over(ID // 3), SIZE.first().over(ID // 3), BID, ASK),
        "snapshots",
    ),
    "a ticker": (table("time,last,volume,bid,ask", ISO, PRICE, 10**6 + SIZE, BID, ASK), "snapshots"),
    "levels": (table("timestamp,asks[0].price,asks[0].amount,bids[0].price", MS, ASK, SIZE, BID), "book"),
    "updates": (table("timestamp,is_snapshot,side,price,amount", MS, False, side("bid", "ask"), PRICE, SIZE), "book"),
    "bids and asks": (table("time,side,price,size", MS, side("bid", "ask"), PRICE, SIZE), "book"),
    "deleted levels": (table("time,side,price,size", MS, side("sell", "buy"), PRICE, SIZE * (ID % 4)), "book"),
    "lobster's book": ("1010000,5,1000000,100\n1010000,5,1000000,70\n", "book"),
    "bars": (table("date,open,high,low,close,volume", ISO, BID, ASK, BID, PRICE, SIZE), "read_bars"),
    "bars with a last": (table("time,open,high,low,last,volume", ISO, BID, ASK, BID, PRICE, SIZE), "bars"),
    "bars of two sides": (table("time,price,buy_volume,sell_volume", ISO, PRICE, SIZE, SIZE + 1), "bars"),
    "bars with no header": (
        table("a,b,c,d,e,f", ISO, BID, ASK, BID, PRICE, SIZE).write_csv(include_header=False),
        "bars",
    ),
}


@pytest.mark.parametrize("kind", NOT_TRADES)
def test_a_file_with_no_trades_is_called_what_it_is(read, kind):
    content, word = NOT_TRADES[kind]
    with pytest.raises(ValueError, match=word):
        read(content, "file.csv")


def test_the_unit_of_an_epoch_may_change(read):
    changing = table("time,size,side", pl.when(DATE == "20240313").then(MS).otherwise(MS * 1000), SIZE, WORDS)
    assert np.array_equal(np.concatenate([day.times for day in read(changing).days]), TRUTH["time"].to_numpy())
    with pytest.raises(ValueError, match=r"line 3.*same kind"):
        read("time,signed\n1700000000,1\n0,1\n1700000001,-1\n")


def test_a_few_minutes_of_seconds_are_not_a_spreadsheet_s_days(read):
    assert len(read(table("time,size,side", 35_000.5 + ID, SIZE, WORDS)).days) == 1
    assert len(read("time,signed\n45365.3958333333,1\n45366.5416666667,-1\n45369.5416666667,1\n").days) == 3


def test_a_coded_side_is_not_passed_over_in_silence(read):
    assert warns(read(table("date,price,amount,type", MS, PRICE, SIZE, side(0, 1))), "'type', with 0 and 1")
    with pytest.raises(ValueError, match="--buy-value"):
        read(table("time,price,size,AggressorInd", MS, PRICE, SIZE, side(1, 2)))
    tape = read(table("time,price,size,tape,exchange", MS, PRICE, SIZE, "B", side("B", "N")))
    assert "tick rule" in tape.describe()


def test_quotes_on_rows_of_their_own_sign_the_trades_that_follow(read):
    rows = ["Quote,,,10,12", "Trade,12,5,,", "Quote,,,12,14", "Trade,12,6,,", "Trade,13,7,,"]
    assert read("\n".join(["Type,Price,Volume,Bid Price,Ask Price", *rows])).volumes.tolist() == [5, -6, 7]


def test_inspect_works_on_a_short_file(cli, save):
    path = save("time,price,size\n2024-03-14 09:30:00,10,1\n2024-03-14 09:30:01,11,2\n")
    document = cli("inspect", path, "--json").json
    assert (document["kind"], document["buy_volume"], document["daily"][0]["day"]) == ("trades", 2, "2024-03-14")
    assert document["readings"][0]["columns"] == {"time": "time", "size": "size", "price": "price"}
    assert "Warning: trades.csv: The side of 2 trades is an estimate" in cli("inspect", path).out
    assert cli("inspect", path, "--flip-side", "--json").json["sell_volume"] == 2


@pytest.mark.parametrize("name", ["type", "kind of trade"])
def test_one_stray_word_does_not_hide_a_side_column(read, name):
    sides = ["buy.", *["buy", "sell"] * 15]
    rows = "".join(f"{1709632800 + k},{50 + k % 2 / 100},5,{each}\n" for k, each in enumerate(sides))
    with pytest.raises(ValueError, match=r"line 2: the side 'buy\.'"):
        read(f"timestamp,price,amount,{name}\n{rows}")


def test_shanghai_s_orders_and_states_are_no_trades(read):
    rows = ["91500000,S,0,0,OCALL", "92000000,A,10,500,B", "92500000,T,10,900,N", "93000700,T,10,100,B"]
    rows += ["93001000,D,10,500,B", "93002000,T,9.99,200,S"]
    tape = read("\n".join(["TickTime,Type,Price,Qty,TickBSFlag", *rows]), "20240122.csv")
    assert (tape.volumes.tolist(), tape.timezone, tape.warnings) == ([100, -200], "Asia/Shanghai", [])


@pytest.mark.parametrize(
    ("header", "hours", "volumes"),
    [
        ("成交时间,成交价格,成交量,性质", "09:25:00 09:30:00 14:56:59 15:00:01", [2, 3]),
        ("成交时间,成交价格,成交量,性质", "09:25:00 09:26:00 14:59:59 15:00:01", [1, 2, 3, 4]),
        ("TransactTime,Price,Qty,TradeBSFlag", "09:25:00 09:25:00 09:30:00 15:00:00", [3]),
        ("time,price,size,side", "09:25:00 09:30:00 14:56:59 15:00:01", [1, 2, 3, 4]),
    ],
)
def test_china_s_call_auctions_have_no_aggressor(read, header, hours, volumes):
    rows = [f"2024-01-22 {time},10,{size},买盘" for size, time in enumerate(hours.split(), 1)]
    assert read("\n".join([header, *rows])).volumes.tolist() == volumes


def test_wind_s_files(read):
    rows = [f"600000.SH,20240122,{93000000 + k},\0,{'BS'[k % 2]},100100,{100 + k}" for k in range(20)]
    tape = read("\n".join(["万得代码,自然日,时间,成交代码,BS标志,成交价格,成交数量", *rows]).encode("gbk"))
    assert (tape.buy_volume, tape.sell_volume, tape.days[0].prices[0]) == (1090, 1100, 10.01)


@pytest.mark.parametrize(("name", "options"), [("time_utc", {}), ("time", {"file_timezone": "UTC"})])
def test_trades_on_another_clock_than_their_market_s(read, name, options):
    text = f"{name},signed\n2024-03-14 23:30:00,1\n2024-03-15 00:30:00,-2\n"
    (day,) = read(text, timezone="America/New_York", **options).days
    assert (day.label, day.times[0]) == ("2024-03-14", np.datetime64("2024-03-14T23:30"))
    with pytest.raises(ValueError, match="--file-timezone Asia/Tokyo has no effect"):
        read(PLAIN, file_timezone="Asia/Tokyo")


def test_full_width_letters_and_digits(read):
    assert read("size,side\n\uff11\uff12,\uff22\uff35\uff39\n3,sell\n").volumes.tolist() == [12, -3]


def test_a_field_too_many_is_not_taken_for_an_unnamed_time(read):
    with pytest.raises(ValueError, match="more fields"):
        read("Datum,Uhrzeit,Preis,Menge\n14.03.2024,09:30:00,50,25,100\n")
