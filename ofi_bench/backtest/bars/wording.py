"""A backtest on bars in words and tables."""

import math
from typing import Any

import numpy as np

from ofi_bench.backtest import wording
from ofi_bench.backtest.bars.findings import BarFindings, Summary
from ofi_bench.backtest.bars.job import REFERENCE
from ofi_bench.backtest.findings import Report, Table
from ofi_bench.backtest.policies import Scored, is_bound, training_doubts
from ofi_bench.backtest.thin_hours import thin_warning
from ofi_bench.backtest.wording import label, number, with_interval
from ofi_gym.problems.orders.deciding import made_for, other_assumptions
from ofi_gym.problems.orders.layout import ASSUMED_BPS


def report(result: BarFindings) -> Report:
    verdicts = [
        f"{label(result, name)}: its {what} is {difference.in_words()}"
        for name, summary in result.summaries.items()
        for what, difference in summary.against_twap.items()
        if what != "timing"
    ]
    tables = {"means": means_table, "medians": medians_table, "differences": differences_table}
    tables |= {"ranking": ranking_table, "impact": impact_table}
    warnings = [*impact_warnings(result), *calendar_warnings(result), *order_warnings(result)]
    warnings += [text for name in result.names for text in run_warnings(result, name)]
    return Report(
        heading=wording.heading(result),
        read=[bars.describe() for bars in result.markets],
        notes=result.problem.selection.notes,
        tables={name: table(result) for name, table in tables.items()},
        assumptions=assumptions(result),
        verdicts=verdicts + wording.timing_verdicts(result),
        warnings=wording.warnings(result, warnings),
        details=details(result),
    )


def details(result: BarFindings) -> dict[str, Any]:
    def policy(summary: Summary) -> dict[str, Any]:
        by_impact = [{"factor": factor} | means for factor, means in summary.by_impact.items()]
        return wording.record_of(summary) | {"by_impact": by_impact}

    data = [
        {
            "symbol": bars.symbol,
            "bars": len(bars),
            "volume": bars.volume.sum(),
            "imbalance_is_estimate": bars.imbalance_is_estimate,
            "description": bars.describe(),
        }
        for bars in result.markets
    ]
    return {"data": data, "impact": impact(result), "policies": list(map(policy, result.summaries.values()))}


def impact(result: BarFindings) -> list[dict[str, Any]]:
    """For each symbol and kind: what was used, and what the data says, as means over the orders."""

    def mean(values: np.ndarray) -> float:
        return float(values[np.isfinite(values)].mean()) if np.isfinite(values).any() else math.nan

    return [
        {
            "symbol": layout.bars.symbol,
            "keyword": f"{kind}_bps",
            "source": "set"
            if getattr(result.problem, f"{kind}_bps") is not None
            else "assumed"
            if np.isnan(getattr(layout.estimate, kind)[layout.day]).all()
            else "estimated",
            "used": float(layout.impact(kind).mean()),
            "lowest": float(layout.impact(kind).min()),
            "highest": float(layout.impact(kind).max()),
            "estimate": mean(getattr(layout.estimate, kind)[layout.day]),
            "standard_error": mean(getattr(layout.estimate, f"{kind}_error")[layout.day]),
        }
        for layout in result.layouts
        for kind in ASSUMED_BPS
    ]


def impact_warnings(result: BarFindings) -> list[str]:
    problem, layouts = result.problem, result.layouts
    unset = [kind for kind in ASSUMED_BPS if getattr(problem, f"{kind}_bps") is None]
    assumed = " and ".join(f"{kind}_bps = {ASSUMED_BPS[kind]:g}" for kind in unset)
    unfitted = sum(np.isnan(layout.estimate.temporary[layout.day]).sum() for layout in layouts)
    circular = unfitted < len(result.days) and any(layout.bars.imbalance_is_estimate for layout in layouts)
    return wording.holding(
        {
            f"{unfitted:,} order(s) have too few earlier bars to estimate impact, so {assumed} is assumed.": unset
            and unfitted,
            "The bars do not say who bought, so the imbalance is an estimate, made from returns. Impact that is "
            "estimated from it is partly circular, and likely too high.": unset and circular,
        }
    )


def calendar_warnings(result: BarFindings) -> list[str]:
    def count(mask: str) -> int:
        return sum(int(getattr(each, mask).sum()) for each in result.doubts)

    first_day = sum((layout.order.per_volume == 0).sum() for layout in result.layouts)
    early = np.unique(result.days[np.concatenate([each.closed_early for each in result.doubts])])
    dates = ", ".join(map(str, early[:5])) + ", …" * (len(early) > 5)
    paused = count("interrupted") - count("closed_early")
    patchy = sum((each.patchy & ~each.interrupted).sum() for each in result.doubts)
    thin = thin_warning([each.thin_hours for each in result.doubts], [each.in_thin_hours for each in result.doubts])
    return wording.holding(
        {
            f"{first_day:,} order(s) have no earlier volume profile, so vwap follows TWAP there.": first_day
            and "vwap" in result.names,
            f"The market closed early on {dates}, as on a half day, and cut {count('closed_early'):,} order(s) short. "
            "No policy knew that. Name the exchange, as in --calendar XNYS, so that they do.": len(early),
            f"In {paused:,} order(s) trading paused when the earlier days gave no sign of it, as at a halt, a holiday "
            "or a gap in the data. TWAP catches up after a pause. If the pause was planned, set --session or "
            "--calendar.": paused,
            f"{patchy:,} order(s) have bars for under 80% of their time, and TWAP catches up after each gap.": patchy,
            **thin,
            f"{count('in_short_bars'):,} order(s) have a bar with far less volume than those around it, day after day. "
            "If the market opens, pauses or closes within that bar, TWAP asks too much of it. Give the hours with "
            "--session or --calendar.": count("in_short_bars"),
            f"{count('after_split'):,} order(s) come soon after what looks like a split. Their daily volume and impact "
            "rest on days that counted other shares. Adjust the bars, or set daily_volume.": count("after_split")
            and result.problem.daily_volume is None,
            f"{count('unforeseen'):,} order(s) have bars outside the hours that earlier days showed. No policy trades "
            "in those bars.": count("unforeseen"),
            "The market's hours move by an hour on this clock, as they do when it lacks the market's daylight saving "
            "time. Give the market's zone with --timezone.": any(each.hours_moved for each in result.doubts),
        }
    )


def order_warnings(result: BarFindings) -> list[str]:
    single = sum((layout.first == layout.last).sum() for layout in result.layouts)
    unfilled, held = 1 - result.summaries[REFERENCE].filled_share, result.rest_is_held(REFERENCE).sum()
    twap, figures = result.rows_of(REFERENCE), {}
    for name in result.names:
        rows = result.rows_of(name)
        for what in () if is_bound(result.policies[name]) else ("cost", "shortfall"):
            figures[f"{name}'s {what}"] = rows[f"{what}_bps"].to_numpy()
            figures[f"{name}'s {what} minus TWAP's"] = (rows[f"{what}_bps"] - twap[f"{what}_bps"]).to_numpy()
    found = {
        f"{single:,} of {len(result.days):,} orders are a single bar long, which leaves a policy nothing to decide. "
        "Use shorter bars, or longer orders.": single,
        f"TWAP leaves {unfilled:.1%} unfilled, so the charge for the rest weighs on the results.": unfilled > 0.01,
        f"On {held:,} order(s) the charge for TWAP's unfilled rest is held to max_rest_bps = "
        f"{result.problem.max_rest_bps:g}.": held,
    }
    return [*wording.holding(found), *wording.heavy_orders(twap["id"].to_list(), figures)]


def run_warnings(result: BarFindings, name: str) -> list[str]:
    own = made_for(result.policies[name])
    if own is None or own.recorded_spans is None:
        return []
    trained = [
        Scored(np.array([span["first_day"]], "M8[D]"), np.array([span["last_day"]], "M8[D]"), mark)
        for span in own.spans
        for mark in [span["first_close"] if span["made_up"] else None]
    ]
    scored = [
        Scored(bars.dates[layout.first], bars.dates[layout.last], bars.close[0] if bars.made_up else None)
        for layout, bars in zip(result.layouts, result.markets, strict=True)
    ]
    bars = result.markets[0]
    differences = other_assumptions(result.policies[name], result.problem, bars.minutes, bars.session)
    return training_doubts(name, trained, scored, differences)


def means_table(result: BarFindings) -> Table:
    columns = {"spread": "spread", "impact": "impact"} | ({"fee": "fees"} if result.problem.fee_bps else {})
    columns |= {what: what for what in ("unfilled", "cost", "timing", "shortfall")} | {"vwap_slippage": "against VWAP"}

    def row(summary: Summary) -> list[str]:
        means = [number(summary.means[f"{column}_bps"]) for column in columns]
        return [label(result, summary.name), *means, number(summary.shortfall_sd), f"{summary.filled_share:.1%}"]

    return ["mean, bp", *columns.values(), "SD of shortfall", "filled"], list(map(row, result.summaries.values()))


def medians_table(result: BarFindings) -> Table:
    def row(summary: Summary) -> list[str]:
        differences = [summary.against_twap.get(what) for what in compared]
        medians = [number(summary.medians[f"{what}_bps"]) for what in compared]
        return [label(result, summary.name), *medians, *(number(each.median) if each else "" for each in differences)]

    compared = ("cost", "shortfall")
    headers = ["median, bp", *compared, *(f"{what} minus TWAP's" for what in compared)]
    return headers, list(map(row, result.summaries.values()))


def differences_table(result: BarFindings) -> Table:
    compared = ("cost", "timing", "shortfall")
    return ["minus TWAP, bp (95%)", *compared], [
        [label(result, name), *(with_interval(summary.against_twap.get(what)) for what in compared)]
        for name, summary in result.summaries.items()
        if name != REFERENCE
    ]


def ranking_table(result: BarFindings) -> Table:
    ranked = [summary for summary in result.summaries.values() if summary.by_impact]
    cases = [(what, factor) for what in ("cost", "shortfall") for factor in ranked[0].by_impact]
    values = [[each.by_impact[factor][f"{what}_bps"] for what, factor in cases] for each in ranked]
    headers = [f"{what}, impact × {factor:g}" for what, factor in cases]
    return wording.ranking([each.name for each in ranked], headers, values)


def impact_table(result: BarFindings) -> Table:
    def row(each: dict[str, Any]) -> list[str]:
        spread = f" ({number(each['lowest'])} to {number(each['highest'])})" * (each["lowest"] < each["highest"])
        estimate = f"{number(each['estimate'])} ± {number(each['standard_error'])}"
        name = " ".join(filter(None, [each["symbol"], each["keyword"]]))
        return [name, each["source"], number(each["used"]) + spread, estimate]

    return ["impact", "source", "used (range by day)", "estimate ± standard error"], list(map(row, impact(result)))


def assumptions(result: BarFindings) -> str:
    problem = result.problem
    names = ["spread_bps", "max_participation", *(name for name in ("fee_bps", "lot_size") if getattr(problem, name))]
    values = ", ".join(f"{name} = {getattr(problem, name):g}" for name in names)
    return (
        f"Assumed: {values}, half_life = {problem.half_life:g} minutes. "
        "History did not react to us, so impact is assumed too."
    )
