import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ofi_gym.market import read_bars, read_orders, read_trades

ORDERS = """id,start,end,side,quantity,symbol
007,2024-03-14 09:30,2024-03-14 10:30,buy,1200.5,AB
b,2024-03-15 13:00,2024-03-15 16:00,sell,30,CD
"""
SAVED_ORDERS = {
    "plain": ORDERS,
    "other names": ORDERS.replace(ORDERS.split()[0], "Order ID,Start Time,End Time,B/S,Qty,Ticker").replace(
        "sell", "SS"
    ),
    "european": ("Orders\n\n" + ORDERS.replace(",", ";").replace(".", ",")).encode("utf-16"),
    "signed": ORDERS.replace("side,", "").replace("buy,", "").replace("sell,", "-"),
    "a date apart": "id,date,start,end,side,qty,symbol\n007,3/14/2024,9:30,10:30,B,1200.5,AB\n"
    "b,3/15/2024,1:00 PM,16:00,S,30,CD",
    "a spreadsheet's days": "id,start,end,side,qty,symbol\n007,45365.3958333333,45365.4375,B,1200.5,AB\n"
    "b,45366.5416666667,45366.6666666667,S,30,CD",
    "json": pl.read_csv(ORDERS.encode()).write_json(),
}


@pytest.mark.parametrize("form", [*SAVED_ORDERS, "pandas", "records"])
def test_orders_read_the_same_however_they_were_saved(save, form):
    frame = pd.read_csv(io.StringIO(ORDERS), parse_dates=["start", "end"])
    source = frame if form == "pandas" else frame.to_dict("records") if form == "records" else save(SAVED_ORDERS[form])
    orders = read_orders(source)
    assert (list(orders.id), list(orders.symbol), list(orders.local)) == (["007", "b"], ["AB", "CD"], [True, True])
    assert list(orders.side * orders.quantity) == [1200.5, -30]
    assert np.array_equal([orders.start, orders.end], frame[["start", "end"]].to_numpy().T)


def test_the_zones_of_orders(save):
    path = save(ORDERS.replace("09:30", "09:30-04:00").replace("10:30", "14:30Z"))
    orders, converted = read_orders(path), read_orders(path, timezone="America/New_York")
    assert (list(orders.local), list(converted.local)) == ([False, True], [False, False])
    assert list(converted.start) == list(np.array(["2024-03-14T13:30", "2024-03-15T17:00"], "M8[us]"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b,2", "007,2", "line 3.*duplicate"),
        ("16:00", "12:00", "line 3.*not after the start"),
        ("16:00", "16:00Z", "line 3.*zone"),
        ("sell", "hold", "line 3.*neither a buy nor a sell"),
        (",30,", ",,", "line 3.*quantity is missing"),
        ("1200.5", "-5", "line 2.*negative"),
        ("2024-03-15 13:00", "", "line 3.*start is missing"),
        ("end", "x", "no end column"),
    ],
)
def test_a_faulty_order_is_refused_by_its_line(save, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_orders(save(ORDERS.replace(old, new)))


def two_orders(header, buy, sell, spelling="2024-03-14 {}"):
    start, end = spelling.format("09:30:00"), spelling.format("10:30:00")
    return f"{header}\nAB,{start},{end},{buy},100\nCD,{start},{end},{sell},30\n"


FIX, QLIB = "Symbol,EffectiveTime,ExpireTime,Side,OrderQty", "stock_id,start_time,end_time,direction,amount"


@pytest.mark.parametrize(
    ("header", "buy", "sell"),
    [
        (FIX, 1, 2),
        (FIX, 1, 5),
        (QLIB, 1, 0),
        (QLIB, "OrderDir.BUY", "OrderDir.SELL"),
        ("ticker,Order Start,Order End,Action,Shares", "Buy to Open", "SELL_SHORT"),
        ("ticker,from,to,side,qty", "BuyToCover", "SSHORT"),
        ("ticker,start,end,side,qty", 1, -1),
    ],
)
def test_names_and_sides_of_other_systems(save, header, buy, sell):
    path = save(two_orders(header, buy, sell))
    orders = read_orders(path)
    assert (list(orders.symbol), list(orders.side * orders.quantity)) == (["AB", "CD"], [100, -30])
    assert orders.local.all() and (orders.end == np.datetime64("2024-03-14T10:30")).all()
    for read in (read_trades, read_bars):
        with pytest.raises(ValueError, match=r"holds orders.*--orders"):
            read(path)


def test_zero_and_one_need_a_known_system_or_the_user_s_word(save):
    path = save(two_orders("symbol,start,end,side,qty", 0, 1))
    with pytest.raises(ValueError, match="--order-buy-value"):
        read_orders(path)
    assert list(read_orders(path, buy_value="0", sell_value="1").side) == [1, -1]


@pytest.mark.parametrize(
    "content", [two_orders(FIX, 1, 2, "20240314-{}"), two_orders("symbol,start_utc,end_utc,side,qty", "B", "S")]
)
def test_orders_that_are_in_utc(save, content):
    orders = read_orders(save(content))
    assert not orders.local.any() and (orders.start == np.datetime64("2024-03-14T09:30")).all()


@pytest.mark.parametrize("header", ["date,instrument,amount,order_type", "datetime,instrument,amount,direction"])
def test_orders_for_whole_days(cli, save, header):
    path = save(f"{header}\n2024-03-14,AB,100,1\n2024-03-15,AB,30,0\n")
    first, second = cli("inspect", path, "--json").json["first"]
    assert (first["start"], first["end"]) == ("2024-03-14T00:00:00", "2024-03-15T00:00:00")
    assert (first["side"], second["side"]) == ("buy", "sell")


def test_inspect_recognises_orders(cli, save):
    document = cli("inspect", save(ORDERS), "--json").json
    assert [document[key] for key in ("kind", "orders", "buy_quantity", "sell_quantity")] == ["orders", 2, 1200.5, 30]
    path = save(two_orders("symbol,a,b,c,d", "K", "V"))
    flags = "start-column a,end-column b,side-column c,quantity-column d,buy-value K,sell-value V"
    out = cli("inspect", path, *(word for flag in flags.split(",") for word in f"--order-{flag}".split())).out
    assert "2 orders, 1 of them buys" in out
