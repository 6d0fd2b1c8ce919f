from pathlib import Path
from typing import Annotated, Any

import typer

from ofi_bench.cli import options
from ofi_bench.cli.reading import TRADES, Files, with_options
from ofi_bench.common.assignments import parse_assignments
from ofi_gym import files


@with_options(TRADES, timezone="UTC")
def command(
    trades: Files,
    *,
    out: Annotated[Path | None, typer.Option(help="The scenario to write, such as market.toml.")] = None,
    order_size: Annotated[float | None, typer.Option(help="Your order, in shares. Default: 0.5% of a day.")] = None,
    unit: Annotated[float | None, typer.Option(help="Shares in a unit of time. Default: 1% of a day.")] = None,
    dt: Annotated[float | None, typer.Option(help="The environment's step, in units. Default: 0.1.")] = None,
    memory: Annotated[float, typer.Option(help="The EWMA forgets at this rate per day's volume.")] = 30.0,
    daily_volume: Annotated[float | None, typer.Option(help="Default: the mean of the fitted days.")] = None,
    train_fraction: Annotated[float, typer.Option(help="The share of the volume to fit; the rest is held out.")] = 0.7,
    settings: options.Settings = None,
    reading: dict[str, Any],
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Fit the model to a file of trades. With --out, write a scenario, its flow and a page of diagnostics."""
    from ofi_bench.grading import results
    from ofi_bench.pages import calibration as calibration_page
    from ofi_gym import market
    from ofi_gym.engine.problem.registry import make_problem
    from ofi_gym.market.calibration import PREFERENCES, flow_path

    if out and out.suffix.lower() != ".toml":
        raise ValueError(f"--out must end in .toml, as in market.toml, not {out.name!r}.")
    written = [out, flow_path(out), out.with_suffix(".html")] if out else []
    files.refuse_overwrite(written, overwrite)
    keywords = parse_assignments(settings) | ({} if dt is None else {"dt": dt})
    make_problem(**keywords)  # so that a misspelt one is refused before a long read
    tape = market.read_trades(trades, **reading)
    # The account of the reading comes first, so that it is seen even if the fit is refused.
    options.say(tape.describe(), *(f"Warning: {warning}" for warning in tape.warnings), "", stderr=as_json)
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
        page = calibration_page.diagnostics_page(calibration)
        calibration.save(out, overwrite)
        files.write_text(written[-1], page)
    if as_json:
        details: dict[str, Any] = {
            "parameters": calibration.parameters,
            "preferences": list(PREFERENCES),
            "explanation": calibration.explain(),
        }
        details |= calibration_page.account(tape)
        return options.print_json(
            results.jsonable({"format": 1} | calibration.record() | details | {"written": written})
        )
    options.print_table(*calibration_page.summary_table(tape))
    options.say(
        *calibration.explain(), *(f"Warning: {warning}" for warning in calibration.warnings[len(tape.warnings) :])
    )
    options.say(
        *([f"Wrote {path}" for path in written] or ["Nothing was written. Pass --out market.toml to keep this."])
    )
