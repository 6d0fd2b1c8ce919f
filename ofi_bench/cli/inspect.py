import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ofi_bench.cli import options
from ofi_bench.cli.reading import BARS, ORDER_TABLE, TRADES, Files, split_order_options, with_options

if TYPE_CHECKING:
    from ofi_gym.market import Bars, Orders, Tape

_ORDERS_SHOWN = 10
_OF_ORDERS_TOO = {
    *("symbol", "timezone", "file_timezone", "decimal", "date_order", "encoding"),
    *("date_column", "symbol_column", "side_column", "buy_value", "sell_value"),
}


@with_options(TRADES | BARS | ORDER_TABLE)
def command(paths: Files, *, reading: dict[str, Any], as_json: options.AsJson = False) -> None:
    """Say how trades, bars or orders are read: the vendor, columns, rows left out, hours, totals, and warnings."""
    from ofi_gym import market
    from ofi_gym.market.checks.kinds import HoldsOrders

    reading, of_orders = split_order_options(reading)
    if not of_orders:
        with contextlib.suppress(HoldsOrders):
            return _show_market(paths, reading, as_json)
    if unfit := sorted(reading.keys() - _OF_ORDERS_TOO):
        raise ValueError(
            f"--{unfit[0].replace('_', '-')} is not for orders, whose flags begin with --order."
        )
    _show_orders(market.read_orders(paths, **reading | of_orders), as_json)


def _show_market(paths: list[Path], reading: dict[str, Any], as_json: bool) -> None:
    from ofi_gym import market
    from ofi_gym.market.checks.kinds import HoldsBars

    of_trades, of_bars = (sorted(reading.keys() - other.keys()) for other in (BARS, TRADES))
    if of_trades and of_bars:
        first, second = (each[0].replace("_", "-") for each in (of_trades, of_bars))
        raise ValueError(f"--{first} is for trades and --{second} for bars. Give one of them.")
    if not of_bars:
        try:
            return _show_trades(market.read_trades(paths, **reading), as_json)
        except HoldsBars:
            if of_trades:
                raise
    bars = market.read_bars(paths, **reading)
    _show_bars(list(bars.values()) if isinstance(bars, dict) else [bars], as_json)


def _show_orders(orders: "Orders", as_json: bool) -> None:
    from ofi_bench.grading import results

    def row(k: int) -> dict[str, Any]:
        zone = "" if orders.local[k] else "Z"
        times = {name: f"{getattr(orders, name)[k].astype('M8[s]')}{zone}" for name in ("start", "end")}
        side = "buy" if orders.side[k] > 0 else "sell"
        return {"id": orders.id[k], "symbol": orders.symbol[k], **times, "side": side, "quantity": orders.quantity[k]}

    first = [row(k) for k in range(min(len(orders), _ORDERS_SHOWN))]
    if as_json:
        bought, sold = (float(orders.quantity[orders.side == side].sum()) for side in (1, -1))
        totals = {"orders": len(orders), "buy_quantity": bought, "sell_quantity": sold}
        document = {"format": 1, "kind": "orders"} | totals | {"notes": orders.notes, "warnings": [], "first": first}
        return options.print_json(results.jsonable(document))
    options.say(orders.describe(), "")
    options.print_table(list(first[0]), [[*list(each.values())[:-1], f"{each['quantity']:,.10g}"] for each in first])
    options.say("This is a table of orders. Give it to ofi-gym backtest with --orders.")


def _show_trades(tape: "Tape", as_json: bool) -> None:
    from ofi_bench.grading import results
    from ofi_bench.pages import calibration as calibration_page

    if as_json:
        totals = {name: getattr(tape, name) for name in ("trades", "buy_volume", "sell_volume", "warnings")}
        document = {"format": 1, "kind": "trades", "days": len(tape.days)} | totals | calibration_page.account(tape)
        return options.print_json(results.jsonable(document))
    options.say(tape.describe(), "")
    options.print_table(*calibration_page.summary_table(tape))
    options.say(tape.totals(), *(f"Warning: {warning}" for warning in tape.warnings))


def _show_bars(series: list["Bars"], as_json: bool) -> None:
    from ofi_bench.grading import results
    from ofi_bench.pages import calibration as calibration_page
    from ofi_gym.market import daily_summary

    if not as_json:
        for bars in series:
            options.print_table(*calibration_page.summary_table(bars))
            options.say(bars.describe(), "")
        return
    fields = ("symbol", "minutes", "timezone", "session", "imbalance_is_estimate", "notes", "warnings")
    each = [
        {"bars": len(bars), "days": len(bars.days), "volume": float(bars.volume.sum())}
        | {name: getattr(bars, name) for name in fields}
        | {"calendar": bars.exchange, "hours": bars.calendar.describe(), "daily": daily_summary(bars).to_dicts()}
        for bars in series
    ]
    totals = {"bars": sum(map(len, series)), "warnings": [warning for bars in series for warning in bars.warnings]}
    options.print_json(results.jsonable({"format": 1, "kind": "bars"} | totals | {"series": each}))
