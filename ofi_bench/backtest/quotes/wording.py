"""A backtest on quotes in words and tables."""

import dataclasses
from typing import Any

import numpy as np

from ofi_bench.backtest import wording
from ofi_bench.backtest.comparing import FEWEST_DAYS, LEAST_BPS, Difference
from ofi_bench.backtest.findings import Report, Table
from ofi_bench.backtest.policies import Scored, training_doubts
from ofi_bench.backtest.quotes.findings import MOVE_SECONDS, QuoteFindings, Summary
from ofi_bench.backtest.quotes.job import MARKET, MENU, PASSIVE, cases
from ofi_bench.backtest.thin_hours import thin_warning
from ofi_bench.backtest.wording import number, with_interval
from ofi_gym.market import clock
from ofi_gym.problems.quotes.deciding import made_for, other_assumptions
from ofi_gym.problems.quotes.selection import span_of

_LARGE = 0.25  # of the usual queue


def report(result: QuoteFindings) -> Report:
    verdicts = [f"{name}: its shortfall is {found.in_words()}" for name, found in _comparisons(result)]
    tables = {"means": means_table, "differences": differences_table, "moves": moves_table, "ranking": ranking_table}
    warnings = [*data_warnings(result), *fragile_gains(result), *heavy_orders(result)]
    warnings += [text for name in result.names for text in run_warnings(result, name)]
    fits = [
        f"{quotes.symbol}: {note}" if len(result.outcomes) > 1 else note
        for quotes, outcome in zip(result.markets, result.outcomes, strict=True)
        for note in outcome.notes
    ]
    if "twap" in result.names and result.problem.child_size is None:
        verdicts.append("twap has only one child to take, the whole order. Set child_size to spread it over time.")
    return Report(
        heading=wording.heading(result),
        read=[quotes.describe() for quotes in result.markets],
        notes=[*result.problem.selection.notes, *fits],
        tables={name: table(result) for name, table in tables.items()},
        assumptions=assumptions(result),
        verdicts=verdicts + wording.timing_verdicts(result, " over taking at once"),
        warnings=wording.warnings(result, warnings),
        details=details(result),
    )


def _comparisons(result: QuoteFindings) -> list[tuple[str, Difference]]:
    """Each policy's shortfall against each reference. That of `market` would only repeat that of `passive`."""
    others = [each for each in result.summaries.values() if each.name != MARKET]
    return [(each.name, found["shortfall"]) for each in others for found in each.against.values()]


def details(result: QuoteFindings) -> dict[str, Any]:
    def difference(found: Difference) -> dict[str, Any]:
        return {key.replace("days", "blocks"): value for key, value in dataclasses.asdict(found).items()}

    def policy(summary: Summary) -> dict[str, Any]:
        against = {name: {k: difference(each) for k, each in found.items()} for name, found in summary.against.items()}
        moves = {kind: {f"{k}s": move for k, move in found.items()} for kind, found in summary.mid_moves.items()}
        by_case = [case._asdict() | {"shortfall_bps": summary.by_case[case.name]} for case in cases(result.problem)]
        return wording.record_of(summary) | {"against": against, "mid_moves": moves, "by_case": by_case}

    data = [
        {
            "symbol": quotes.symbol,
            "events": len(quotes),
            "trades": quotes.is_trade.sum(),
            "tick_size": quotes.tick_size,
            "trades_are_estimates": quotes.trades_are_estimates,
            "description": quotes.describe(),
        }
        for quotes in result.markets
    ]
    return {"data": data, "blocks": result.unit, "policies": list(map(policy, result.summaries.values()))}


def data_warnings(result: QuoteFindings) -> list[str]:
    rows, days = result.rows_of(MARKET), len(np.unique(result.days))
    sizes = (rows["quantity"] / rows["usual_queue"]).to_numpy()
    large, (blocks, span) = sizes > _LARGE, result.blocks
    count = len(np.unique(blocks))
    too_short, many_are_large = count < FEWEST_DAYS * span, large.mean() >= 0.01
    return wording.holding(
        {
            f"With only {days} day(s), the intervals come from {count:,} half hour(s). These "
            "are not days: they do not show how much the results vary from one day to the next.": result.unit != "days",
            f"{large.sum():,} order(s) are large beside the queue: over {_LARGE:.0%} of its usual size, and up to "
            f"{sizes.max():.3g} times it. History did not react to us, so their costs may be too low.": many_are_large,
            f"{result.crossed.sum():,} order(s) begin or take at a crossed quote, as before an auction or at a bad "
            "tick. Nobody gets such prices, so their costs are too low.": result.crossed.mean() >= 0.01,
            "The orders span too little time for an interval. Add days, or raise test_share.": too_short,
        }
        | thin_warning(result.thin_hours, result.in_thin_hours)
    )


def fragile_gains(result: QuoteFindings) -> list[str]:
    found = []
    for name, difference in _comparisons(result):
        ours, theirs = (result.summaries[each].by_case for each in (name, difference.reference))
        gone = [case for case in ours if ours[case] > theirs[case] - LEAST_BPS]
        if difference.distinguishable and difference.mean < 0 and gone:
            found.append(f"{name}'s gain over {difference.reference} is gone with: {', '.join(gone)}.")
    return found


def heavy_orders(result: QuoteFindings) -> list[str]:
    passive, figures = result.rows_of(PASSIVE), {}
    for name in result.names:
        shortfall = result.rows_of(name)["shortfall_bps"]
        figures[f"{name}'s shortfall"] = shortfall.to_numpy()
        figures[f"{name}'s shortfall minus passive's"] = (shortfall - passive["shortfall_bps"]).to_numpy()
    return list(wording.heavy_orders(passive["id"].to_list(), figures))


def run_warnings(result: QuoteFindings, name: str) -> list[str]:
    def mark(span: dict[str, Any]) -> float | None:
        return span["first_sizes"] if span["made_up"] else None

    own = made_for(result.policies[name])
    if own is None or own.recorded_spans is None:
        return []
    trained = [
        Scored(np.array([span["first_time"]], clock.TIME), np.array([span["last_time"]], clock.TIME), mark(span))
        for span in own.spans
    ]
    scored = [Scored(layout.orders.start, layout.orders.end, mark(span_of(layout))) for layout in result.layouts]
    return training_doubts(name, trained, scored, other_assumptions(result.policies[name], result.problem))


def means_table(result: QuoteFindings) -> Table:
    def row(each: Summary) -> list[str]:
        means = [each.means[f"{part}_bps"] for part in ("spread", "fee", "timing", "shortfall")]
        figures = map(number, [*means, each.medians["shortfall_bps"], each.shortfall_sd])
        return [each.name, *figures, f"{each.passive_share:.1%}"]

    headers = ["mean, bp", "spread", "fees", "timing", "shortfall", "its median", "its SD", "filled passively"]
    return headers, list(map(row, result.summaries.values()))


def differences_table(result: QuoteFindings) -> Table:
    compared = [(reference, what) for what in ("shortfall", "timing") for reference in MENU.references]
    return ["bp (95%)", *(f"{what} minus {reference}'s" for reference, what in compared)], [
        [name, *(with_interval(each.against.get(reference, {}).get(what)) for reference, what in compared)]
        for name, each in result.summaries.items()
        if name != MARKET
    ]


def moves_table(result: QuoteFindings) -> Table:
    return ["mid's move in our favour, bp", *(f"after {seconds} s" for seconds in MOVE_SECONDS)], [
        [f"{name}: {kind} fills", *map(number, moves.values())]
        for name, each in result.summaries.items()
        for kind, moves in each.mid_moves.items()
        if kind == "all" or 0 < each.passive_share < 1
    ]


def ranking_table(result: QuoteFindings) -> Table:
    values = [[each.means["shortfall_bps"], *each.by_case.values()] for each in result.summaries.values()]
    names = [f"shortfall at {result.problem.latency_ms:g} ms", *(case.name for case in cases(result.problem))]
    return wording.ranking(result.names, names, values)


def assumptions(result: QuoteFindings) -> str:
    names = ("step_seconds", "latency_ms", "maker_bps", "taker_bps", "sweep")
    harsher = {True: "only trades on the quoted venue count", False: "half of each trade counts"}
    rules = ", or ".join(sorted({harsher[quotes.names_venues] for quotes in result.markets}, reverse=True))
    values = ", ".join(f"{name} = {getattr(result.problem, name):g}" for name in names)
    return f"Assumed: {values}. History did not react to us. Under the harsher queue, {rules}."
