"""`ofi-gym calibrate` on quotes."""

import shlex
from pathlib import Path
from typing import Any

import ofi_gym
from ofi_baselines.fitted.fitting import fit
from ofi_bench.cli import options
from ofi_bench.cli.backtest import market_keywords
from ofi_bench.grading import results
from ofi_bench.grading.fit_diagnostics import diagnose
from ofi_bench.pages import fitted as page
from ofi_gym import files
from ofi_gym.problems.fitted import ENV_ID
from ofi_gym.problems.fitted.grid import MOST_STEPS
from ofi_gym.problems.quotes.problem import SizedQuotesProblem

_USUAL_STEPS = 60


def calibrate(
    paths: list[Path],
    out: Path | None,
    reading: dict[str, Any],
    keywords: dict[str, Any],
    overwrite: bool,
    as_json: bool,
) -> None:
    """Fit the training days, and check the fit on the others. `keywords` are those of OFIQuotes-v1."""
    written = [out, out.with_suffix(".html")] if out else []
    files.refuse_overwrite(written, overwrite)
    problem = SizedQuotesProblem(split="test", impact_bps=0, **market_keywords(paths, None, reading) | keywords)
    if "order_seconds" not in keywords:
        problem = problem.replace(order_seconds=_USUAL_STEPS * problem.step_seconds)
    if round(problem.order_seconds * 1e6) > MOST_STEPS * problem.step_us:
        raise ValueError(f"An order can have at most {MOST_STEPS} steps. Raise step_seconds, or lower order_seconds.")
    (quotes, *others) = series = [each.quotes for each in problem.selection.datasets]
    if others:
        symbols = ", ".join(str(each.symbol) for each in series[:10])
        raise ValueError(f"A market is fitted to one symbol. Choose with --symbol, from {symbols}.")
    # The account of the reading comes first, so that it is seen even if the fit is refused.
    options.say(quotes.describe(), "", stderr=as_json)
    result = fit(problem)
    found, fitted = diagnose(result, problem), result.problem

    days, span = len(result.earlier.data[0].days), problem.spans[0]
    notes = [
        f"An order has {fitted.steps} steps of {fitted.step_seconds:g} s, with {fitted.latency_ms:g} ms of latency.",
        f"The market was fitted on the {days} day(s) of quotes before {span['first_time'][:19]} UTC.",
        f"The held-out orders run from then to {span['last_day']}.",
    ]
    parameters = {name: value for name, value in fitted.parameters.items() if name not in ("chain", "observe_as")}
    record = {"days": days, "costs": found.costs, "behaviour": {k: v.figures for k, v in found.behaviour.items()}}
    if out:
        html = page.page(found, quotes.symbol or paths[0].name, notes, list(quotes.warnings), quotes.describe())
        description = f"A market fitted to {days} day(s) of quotes"
        ofi_gym.Scenario(out.stem, ENV_ID, parameters | {"chain": fitted.chain}, description).save(out)
        files.write_text(written[1], html)
    if as_json:
        words = {"verdict": page.verdict(found), "notes": notes, "warnings": quotes.warnings, "written": written}
        head = {"format": 1, "env": ENV_ID, "parameters": parameters, "saving_interval": found.saving_interval}
        return options.print_json(results.jsonable(head | record | words))
    options.print_table(*page.behaviour_table(found))
    options.print_table(*page.cost_table(found))
    options.say(*notes, "", *page.verdict(found), "", *(f"Wrote {path}" for path in written))
    if out:
        options.say(f"To train in this market: ofi-gym train --scenario {shlex.quote(str(out))}")
    else:
        options.say("Nothing was written. Pass --out market.toml to keep this.")
