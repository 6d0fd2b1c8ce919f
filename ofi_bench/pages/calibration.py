"""The page of diagnostics of a calibration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from ofi_bench.pages import layout
from ofi_bench.pages.layout import COLOURS, new_figure
from ofi_gym.market import Bars, Calibration, Tape, daily_summary, vpin
from ofi_gym.market.calibration import diagnostics

_BUCKETS_PER_DAY, _VPIN_WINDOW = 400, 20
_MOST_POINTS, _MOST_DAYS = 20_000, 10


def account(tape: Tape) -> dict[str, Any]:
    """How the files were read, and what each day holds, for JSON."""
    return {"readings": [vars(reading) for reading in tape.readings], "daily": daily_summary(tape).to_dicts()}


def summary_table(data: Tape | Bars) -> tuple[list[str], list[list[str]]]:
    def cell(value: Any) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        return f"{value:,.0f}" if value >= 1000 else f"{value:.6g}"

    summary = daily_summary(data)
    return [name.replace("_", " ") for name in summary.columns], [
        [cell(value) for value in row] for row in summary.rows()
    ]


def diagnostics_page(calibration: Calibration) -> str:
    headers, rows = summary_table(calibration.tape)
    return layout.render(
        "market.html",
        calibration=calibration,
        headers=headers,
        rows=rows,
        flow=flow_figure(calibration),
        fit=fit_figure(calibration),
        most_days=_MOST_DAYS,
    )


def flow_figure(calibration: Calibration) -> Figure:
    figure, (top, bottom) = new_figure(2, size=(9.5, 4.6), sharex=True)
    flow, bucket = calibration.flow, calibration.daily_volume / _BUCKETS_PER_DAY
    paths = np.split(flow.values, flow.day_starts[1:])
    for day, start, path in list(zip(calibration.tape.days, flow.day_starts, paths, strict=True))[:_MOST_DAYS]:
        stride = -(-len(path) // _MOST_POINTS)
        top.plot((start + np.arange(len(path)))[::stride] * flow.dt, path[::stride], color=COLOURS[0], lw=0.8)
        toxicity = vpin(day.volumes, bucket, _VPIN_WINDOW)
        ends = (np.arange(len(toxicity)) + _VPIN_WINDOW) * bucket / calibration.unit
        bottom.plot(start * flow.dt + ends, toxicity, color=COLOURS[1], lw=0.8)
        end = (start + len(path)) * flow.dt
        for axes in (top, bottom):
            axes.axvline(start * flow.dt, color="0.6", lw=0.6)
    if flow.test_start * flow.dt < end:
        for axes in (top, bottom):
            axes.axvspan(flow.test_start * flow.dt, end, color="0.9", zorder=0)
    top.set_ylabel("EWMA imbalance")
    bottom.set(xlabel=f"volume time, in units of {calibration.unit:,.6g} shares", ylabel="VPIN")
    return figure


def fit_figure(calibration: Calibration) -> Figure:
    figure, (memory, steps, shape, shocks) = new_figure(2, 2, size=(9.5, 6.2))
    fit, paths = calibration.fit, calibration.training_paths
    longest = min(3 / max(fit.beta * fit.dt, 1e-9), max(map(len, paths)) / 3)
    lags = np.unique(np.linspace(0, max(longest, 2), 60).astype(int))
    memory.plot(lags * fit.dt, diagnostics.autocorrelation(paths, lags), label="tape")
    memory.plot(lags * fit.dt, np.exp(-fit.beta * fit.dt * lags), ls="--", label="fitted OU")
    memory.set(title="Autocorrelation of the imbalance", xlabel="lag in volume time")
    memory.legend(frameon=False)

    dts, betas, errors = np.transpose([(each.dt, each.beta, 1.96 * each.beta_se) for each in calibration.fits_by_step])
    steps.errorbar(dts, betas, errors, marker="o", capsize=3)
    steps.axhline(fit.beta, color=COLOURS[1], ls="--")
    steps.set(title="β by sampling step, with 95% intervals", xlabel="dt", ylabel="β")

    levels = (np.arange(min(len(fit.residuals), 1000)) + 0.5) / min(len(fit.residuals), 1000)
    shape.plot(special.ndtri(levels), np.quantile(fit.residuals, levels), ".", ms=3)
    shape.axline((0, 0), slope=1, color=COLOURS[1], ls="--")
    shape.set(title="Residuals against a Gaussian", xlabel="Gaussian quantile", ylabel="residual")

    lags, band = np.arange(1, 21), 1.96 / np.sqrt(len(fit.residuals))
    shocks.bar(lags, diagnostics.autocorrelation([fit.residuals], lags))
    shocks.axhspan(-band, band, color="0.85", zorder=0)
    shocks.set(
        title="Autocorrelation of the residuals",
        xlabel="lag in steps (grey: 95% if independent)",
        xticks=[1, 5, 10, 15, 20],
    )
    return figure
