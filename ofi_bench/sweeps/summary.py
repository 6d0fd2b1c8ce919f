"""A sweep's scores across seeds."""

from typing import Any

import numpy as np

from ofi_bench.common import bootstrap
from ofi_bench.grading.results import jsonable
from ofi_bench.sweeps.job import Job

FORMAT = 1


def summarise(scores: list[tuple[Job, dict[str, Any]]], failed: dict[str, str]) -> dict[str, Any]:
    runs = [_run_row(job, document) for job, document in scores]
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for run in runs:
        groups.setdefault((run["scenario"], run["algorithm"]), []).append(run)
    return jsonable(
        {"format": FORMAT, "groups": [_group_row(group) for group in groups.values()], "runs": runs, "failed": failed}
    )


def _run_row(job: Job, document: dict[str, Any]) -> dict[str, Any]:
    by_name = {score["name"]: score for score in document["scores"]}
    exact = document["optimum"] is not None
    key = "regret_share" if exact else "excess_share"
    return {
        "scenario": job.scenario,
        "algorithm": job.settings["preset"],
        "model_free": document["model_free"],
        "seed": job.settings["seed"],
        "measure": "regret" if exact else f"excess over {document['reference']}",
        "share": by_name["agent"][key],
        "share_over_hjb": by_name["agent"][key] - by_name["hjb"][key] if "hjb" in by_name else None,
        "mean_cost": by_name["agent"]["mean"],
        "unfinished": by_name["agent"]["unfinished"],
        "seconds": document["seconds"],
        "score": by_name["agent"].get("score"),
        "label": document["label"],
    }


def _group_row(runs: list[dict[str, Any]]) -> dict[str, Any]:
    shares = np.array([run["share"] for run in runs], dtype=float)
    low, high = bootstrap.interquartile_interval(shares)
    over_hjb = np.array([run["share_over_hjb"] for run in runs], dtype=float)
    return {name: runs[0][name] for name in ("scenario", "algorithm", "model_free", "label", "measure")} | {
        "seeds": len(runs),
        "iqm": bootstrap.interquartile_mean(shares),
        "iqm_low": low,
        "iqm_high": high,
        "median": np.median(shares),
        "median_over_hjb": np.median(over_hjb),
        "shares": shares,
        "longest_seconds": max(run["seconds"] for run in runs),
        "scores": [run["score"] for run in runs],
        "median_score": np.median(np.array([run["score"] for run in runs], dtype=float)),
    }


def table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    def percent(share: float | None) -> str:
        return "–" if share is None else f"{share:.3%}"

    headers = ["scenario", "algorithm", "measure", "IQM", "95% interval", "median over hjb", "each seed", "longest"]
    headers += ["median score"]
    return headers, [
        [
            group["scenario"],
            group["algorithm"] + f" ({group['label']})" * (group["label"] != "model-free"),
            group["measure"],
            percent(group["iqm"]),
            "–" if group["iqm_low"] is None else f"{percent(group['iqm_low'])} to {percent(group['iqm_high'])}",
            percent(group["median_over_hjb"]),
            " ".join(map(percent, group["shares"])),
            f"{group['longest_seconds']:.0f} s",
            "–" if group["median_score"] is None else f"{group['median_score']:.4f}",
        ]
        for group in summary["groups"]
    ]
