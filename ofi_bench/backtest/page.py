"""The page of a backtest, and its pictures."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ofi_bench.backtest import wording
from ofi_bench.backtest.policies import REFERENCE
from ofi_bench.pages import layout
from ofi_gym.market import clock

if TYPE_CHECKING:
    from ofi_bench.backtest.result import Backtest

MOST_LISTED = 200


def _colour(number: int) -> str:
    return layout.COLOURS[number % len(layout.COLOURS)]


def split_figure(result: "Backtest") -> Figure:
    """The parts of cost, and the differences from TWAP with their intervals."""
    summaries, places = list(result.summaries.values()), np.arange(len(result.summaries))
    figure, (split, *panels) = layout.new_figure(1, 3, (10, 1.6 + 0.36 * len(places)), sharey=True)
    left = np.zeros(len(places))
    for part, colour in (("spread", "#BBBBBB"), ("impact", "#44556B"), ("unfilled", "#E69F00")):
        widths = np.array([summary.means[f"{part}_bps"] for summary in summaries])
        split.barh(places, widths, 0.6, left=left, color=colour, label=part)
        left += widths
    split.set_yticks(places, [layout.plain_label(wording.label(result, each.name)) for each in summaries])
    split.set(xlabel="mean cost, bp", xlim=(0, 1.05 * left.max() or 1))
    split.invert_yaxis()
    split.legend(ncols=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 1), columnspacing=0.8, handlelength=1)
    for panel, what in zip(panels, ("cost", "shortfall"), strict=True):
        panel.axvline(0, color="black", linewidth=0.8)
        panel.set_xlabel(f"{what} minus TWAP's, bp")
        for place, summary in enumerate(summaries):
            if found := summary.against_twap.get(what):
                error = np.nan_to_num(found.high - found.mean)
                panel.errorbar(found.mean, place, xerr=error, fmt="o", capsize=3, color=_colour(place))
    return figure


def order_figure(result: "Backtest") -> Figure:
    """One order's fills over price and volume: of the first symbol's, the one with TWAP's median shortfall."""
    book, replays = result.books[0], result.outcomes[0].replays
    k = np.argsort(replays[REFERENCE].costs.sum(axis=0))[len(book.orders) // 2]
    counts, orders = book.order.last + 1 - book.first, book.orders
    bars, rows = book.bars[book.first[k] : book.order.last[k] + 1], counts[:k].sum() + np.arange(counts[k])
    figure, (price, volume, left) = layout.new_figure(3, 1, (10, 7.5), sharex=True, height_ratios=(3, 1.5, 2))
    steps, edges = np.arange(len(bars)) + 0.5, np.arange(len(bars) + 1)
    price.fill_between(steps, bars.low, bars.high, color="#E4E8EE", step="mid", label="low to high")
    price.plot(steps, bars.price, color="#566074", linewidth=1, label="bar's price")
    price.axhline(bars.open[0], color="black", linestyle="--", linewidth=0.8, label="arrival")
    volume.stairs(bars.volume, edges, fill=True, color="#AAB3C2")
    for number, name in enumerate(result.names):
        share, colour = replays[name].fill[rows] / orders.quantity[k], _colour(number)
        paid = np.where(share > 0, replays[name].price[rows], np.nan)
        price.scatter(steps, paid, 1200 * share, facecolors="none", edgecolors=colour)
        remaining = 1 - np.append(0, np.cumsum(share))
        left.plot(edges, remaining, color=colour, label=layout.plain_label(wording.label(result, name)))
    opens = str(clock.to_local(bars.times[:1], bars.timezone)[0].astype("datetime64[m]")).replace("T", " ")
    side = "buy" if orders.side[k] > 0 else "sell"
    price.set_title(layout.plain_label(f"Order {orders.id[k][:60]}: {side} {orders.quantity[k]:,.6g}"))
    price.set_ylabel("price; a ring's area is a fill")
    price.ticklabel_format(axis="y", useOffset=False)
    volume.set_ylabel("market volume")
    left.set(ylabel="share left", xlabel=f"bars from {opens} {bars.timezone}")
    for panel in (price, left):
        panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def report_page(result: "Backtest") -> str:
    return layout.render(
        "backtest.html",
        result=result,
        wording=wording,
        split=split_figure(result),
        order=order_figure(result),
        most_listed=MOST_LISTED,
    )
