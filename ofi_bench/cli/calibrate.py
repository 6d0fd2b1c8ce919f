from pathlib import Path
from typing import Annotated, Any

import typer

from ofi_bench.assignments import parse_assignments
from ofi_bench.cli import options
from ofi_gym import files


def _column(role: str) -> Any:
    return typer.Option(metavar="NAME", help=f"The column of {role}, by name or by number from 1.")


def command(
    trades: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="CSV, gzip, zip or Parquet files, or folders.")
    ],
    out: Annotated[Path | None, typer.Option(help="The scenario to write, such as market.toml.")] = None,
    order_size: Annotated[float | None, typer.Option(help="Your order, in shares. Default: 0.5% of a day.")] = None,
    unit: Annotated[float | None, typer.Option(help="Shares in a unit of time. Default: 1% of a day.")] = None,
    dt: Annotated[float | None, typer.Option(help="The environment's step, in units. Default: 0.1.")] = None,
    memory: Annotated[float, typer.Option(help="The EWMA forgets at this rate per day's volume.")] = 30.0,
    daily_volume: Annotated[float | None, typer.Option(help="Default: the mean of the fitted days.")] = None,
    train_fraction: Annotated[float, typer.Option(help="The share of the volume to fit; the rest is held out.")] = 0.7,
    settings: options.Settings = None,
    limit_orders: Annotated[
        bool, typer.Option("--limit-orders", help="Count LOBSTER's orders at the touch too.")
    ] = False,
    source: Annotated[str | None, typer.Option(help="lobster, binance, databento, tardis or table.")] = None,
    time_column: Annotated[str | None, _column("times")] = None,
    size_column: Annotated[str | None, _column("sizes")] = None,
    side_column: Annotated[str | None, _column("the aggressor's side")] = None,
    price_column: Annotated[str | None, _column("prices")] = None,
    signed_column: Annotated[str | None, _column("signed volumes")] = None,
    symbol_column: Annotated[str | None, _column("symbols")] = None,
    symbol: Annotated[str | None, typer.Option(help="The symbol to keep, where there are several.")] = None,
    buy_value: Annotated[str | None, typer.Option(help="The side column's word for a buy.")] = None,
    sell_value: Annotated[str | None, typer.Option(help="The side column's word for a sell.")] = None,
    flip_side: Annotated[bool, typer.Option("--flip-side", help="The side is the resting order's.")] = False,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, . or ,")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, for dates such as 01/02/2024.")] = None,
    timezone: Annotated[str, typer.Option(help="Days end at midnight here, for epochs and zoned times.")] = "UTC",
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Fit the model to a file of trades. With --out, write a scenario, its flow and a page of diagnostics."""
    from ofi_bench import market_page, results
    from ofi_gym import market
    from ofi_gym.market.calibration import PREFERENCES, flow_path
    from ofi_gym.variants import make_problem

    if out and out.suffix.lower() != ".toml":
        raise ValueError(f"--out must end in .toml, as in market.toml, not {out.name!r}.")
    written = [out, flow_path(out), out.with_suffix(".html")] if out else []
    files.refuse_overwrite(written, overwrite)
    keywords = parse_assignments(settings) | ({} if dt is None else {"dt": dt})
    make_problem(**keywords)  # so that a misspelt one is refused before a long read
    tape = market.read_trades(
        trades,
        source=source,
        time_column=time_column,
        size_column=size_column,
        side_column=side_column,
        price_column=price_column,
        signed_column=signed_column,
        symbol_column=symbol_column,
        symbol=symbol,
        buy_value=buy_value,
        sell_value=sell_value,
        flip_side=flip_side,
        decimal=decimal,
        date_order=date_order,
        timezone=timezone,
        limit_orders=limit_orders,
    )
    # The account of the reading comes first, so that it is seen even if the fit is refused.
    options.say(tape.describe(), "", stderr=as_json)
    calibration = market.calibrate(
        tape,
        memory=memory,
        unit=unit,
        daily_volume=daily_volume,
        order_size=order_size,
        train_fraction=train_fraction,
        **keywords,
    )
    if out:
        page = market_page.diagnostics_page(calibration)
        calibration.save(out, overwrite)
        files.write_text(written[-1], page)
    if as_json:
        details: dict[str, Any] = {
            "parameters": calibration.parameters,
            "preferences": list(PREFERENCES),
            "explanation": calibration.explain(),
        }
        details |= {
            "readings": [vars(reading) for reading in tape.readings],
            "daily": market.daily_summary(tape).to_dicts(),
        }
        return options.print_json(
            results.jsonable({"format": 1} | calibration.record() | details | {"written": written})
        )
    options.print_table(*market_page.summary_table(calibration))
    options.say(*calibration.explain(), *(f"Warning: {warning}" for warning in calibration.warnings))
    options.say(
        *([f"Wrote {path}" for path in written] or ["Nothing was written. Pass --out market.toml to keep this."])
    )
