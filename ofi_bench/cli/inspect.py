from typing import TYPE_CHECKING, Any

from ofi_bench.cli import options
from ofi_bench.cli.reading import BARS, TRADES, Files, with_options

if TYPE_CHECKING:
    from ofi_gym.market import Bars, Tape


@with_options(TRADES | BARS)
def command(paths: Files, *, reading: dict[str, Any], as_json: options.AsJson = False) -> None:
    """Say how trades or bars are read: the vendor, columns and sides, rows left out, totals by day, and warnings."""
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
        | {"daily": daily_summary(bars).to_dicts()}
        for bars in series
    ]
    totals = {"bars": sum(map(len, series)), "warnings": [warning for bars in series for warning in bars.warnings]}
    options.print_json(results.jsonable({"format": 1, "kind": "bars"} | totals | {"series": each}))
