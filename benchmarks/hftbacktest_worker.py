"""`passive` in hftbacktest, for second_route.py, which runs this file in an environment of its own.

Usage: python hftbacktest_worker.py. Each line of stdin has a side, and an .npz of events and starts. The answer is
written beside it, and a line is printed when it is there.
"""

import sys
import time

import hftbacktest as hft
import numpy as np
from numba import njit

SECOND, STEPS = 1_000_000_000, 60
BOTH = hft.EXCH_EVENT | hft.LOCAL_EVENT
BID, ASK = BOTH | hft.DEPTH_EVENT | hft.BUY_EVENT, BOTH | hft.DEPTH_EVENT | hft.SELL_EVENT
BOUGHT, SOLD = BOTH | hft.TRADE_EVENT | hft.BUY_EVENT, BOTH | hft.TRADE_EVENT | hft.SELL_EVENT


def as_feed(events):
    """Rows of (time, bid, its size, ask, its size, a trade's price or 0, its size), in ticks, as updates of levels.

    A level that the best price leaves behind it is kept, since nothing says that it has gone.
    """
    feed, book = [], {}
    for now, bid, bid_size, ask, ask_size, price, size in events:
        if price:
            # A trade within the spread may fill either side.
            feed += [(SOLD, now, price, size)] * (price < book[ASK][0])
            feed += [(BOUGHT, now, price, size)] * (price > book[BID][0])
            continue
        sides = [(BID, 1, bid, bid_size), (ASK, -1, ask, ask_size)]
        # The side that gives way goes first, so that the book is never crossed.
        for kind, sign, best, size in sides[:: -1 if book and ask > book[ASK][0] else 1]:
            if book.get(kind) != (best, size):
                gone = range(best + sign, book.get(kind, (best,))[0] + sign, sign)
                feed += [(kind, now, best, size), *((kind, now, level, 0) for level in gone)]
                book[kind] = best, size
    data = np.zeros(len(feed), hft.event_dtype)
    data["ev"], data["exch_ts"], data["px"], data["qty"] = zip(*feed, strict=True)
    data["local_ts"] = data["exch_ts"]
    return data


@njit
def elapse(market, nanoseconds):
    due = market.current_timestamp + nanoseconds
    if market.elapse(nanoseconds) != 0 or market.current_timestamp != due:
        raise RuntimeError("hftbacktest's clock stopped")


@njit
def work(market, side, number):
    """One share. Return its price in ticks, the decisions that it took, and the last id of an order."""
    held, price = market.position(0), 0
    for step in range(STEPS):
        depth = market.depth(0)
        best = depth.best_bid_tick if side > 0 else depth.best_ask_tick
        if not price or side * (best - price) > 0:
            if price:
                market.cancel(0, number, False)
            price, number = best, number + 1
            if side > 0:
                market.submit_buy_order(0, number, price, 1.0, hft.GTX, hft.LIMIT, False)
            else:
                market.submit_sell_order(0, number, price, 1.0, hft.GTX, hft.LIMIT, False)
        elapse(market, SECOND)
        if market.position(0) != held:
            return price, step + 1, number
    market.cancel(0, number, False)
    depth = market.depth(0)
    return depth.best_ask_tick if side > 0 else depth.best_bid_tick, STEPS, number


@njit
def work_all(market, starts, side, out):
    """An order at each of `starts` at which none is running."""
    market.elapse(0)
    number = 0
    for k in range(len(starts)):
        if starts[k] > market.current_timestamp:
            elapse(market, starts[k] - market.current_timestamp)
        if starts[k] == market.current_timestamp:
            out[k, 0], out[k, 1], number = work(market, side, number)
            market.clear_inactive_orders(0)


def answer(feed, starts, side):
    lowest, highest = float(feed["px"].min()), float(feed["px"].max())
    asset = hft.BacktestAsset().data(feed).linear_asset(1.0).constant_order_latency(0, 0).tick_size(1.0).lot_size(1.0)
    asset = asset.risk_adverse_queue_model().no_partial_fill_exchange().roi_lb(lowest - 1).roi_ub(highest + 1)
    market, out = hft.ROIVectorMarketDepthBacktest([asset]), np.zeros((len(starts), 2), np.int64)
    began = time.process_time()
    work_all(market, starts, side, out)
    seconds = time.process_time() - began
    market.close()
    return {"price": out[:, 0], "steps": out[:, 1], "seconds": seconds}


if __name__ == "__main__":
    feeds = {}
    for line in sys.stdin:
        side, path = line.strip().split(" ", 1)
        with np.load(path) as given:
            if path not in feeds:
                feeds = {path: as_feed(given["events"].tolist())}
            np.savez(path.replace(".npz", "-answer.npz"), **answer(feeds[path], given["starts"], int(side)))
        print("done", flush=True)
