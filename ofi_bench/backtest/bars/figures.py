"""The pictures of a backtest on bars."""

import numpy as np
from matplotlib.figure import Figure

from ofi_bench.backtest import drawing, wording
from ofi_bench.backtest.bars.findings import BarFindings
from ofi_bench.backtest.bars.job import REFERENCE
from ofi_bench.pages import layout as style


def split_figure(result: BarFindings) -> Figure:
    """The parts of cost, and the differences from TWAP with their intervals."""
    summaries, compared = result.summaries.values(), ("cost", "shortfall")
    parts = ["spread", "impact", "unfilled", *["fee"] * bool(result.problem.fee_bps)]
    return drawing.split_figure(
        [wording.label(result, name) for name in result.names],
        "cost",
        {part: [each.means[f"{part}_bps"] for each in summaries] for part in parts},
        {f"{what} minus TWAP's": [each.against_twap.get(what) for each in summaries] for what in compared},
    )


def order_figure(result: BarFindings) -> Figure:
    """One order's fills over price and volume: of the first symbol's, the one with TWAP's median shortfall."""
    layout, replays = result.layouts[0], result.outcomes[0].replays
    k = np.argsort(replays[REFERENCE].costs.sum(axis=0))[len(layout.orders) // 2]
    counts, orders = layout.last + 1 - layout.first, layout.orders
    bars, rows = layout.bars[layout.first[k] : layout.last[k] + 1], counts[:k].sum() + np.arange(counts[k])
    figure, (price, volume, left) = style.new_figure(3, 1, (10, 7.5), sharex=True, height_ratios=(3, 1.5, 2))
    steps, edges = np.arange(len(bars)) + 0.5, np.arange(len(bars) + 1)
    price.fill_between(steps, bars.low, bars.high, color="#E4E8EE", step="mid", label="low to high")
    price.plot(steps, bars.price, color="#566074", linewidth=1, label="bar's price")
    price.axhline(bars.open[0], color="black", linestyle="--", linewidth=0.8, label="arrival")
    volume.stairs(bars.volume, edges, fill=True, color="#AAB3C2")
    for number, name in enumerate(result.names):
        share, colour = replays[name].fill[rows] / orders.quantity[k], drawing.colour(number)
        paid = np.where(share > 0, replays[name].price[rows], np.nan)
        price.scatter(steps, paid, 1200 * share, facecolors="none", edgecolors=colour)
        remaining = 1 - np.append(0, np.cumsum(share))
        left.plot(edges, remaining, color=colour, label=style.plain_label(wording.label(result, name)))
    price.set_title(drawing.order_title(orders[k]))
    price.set_ylabel("price; a ring's area is a fill")
    price.ticklabel_format(axis="y", useOffset=False)
    volume.set_ylabel("market volume")
    left.set(ylabel="share left", xlabel=f"bars from {drawing.local_time(bars.times[0], bars.timezone, 'm')}")
    for panel in (price, left):
        panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
