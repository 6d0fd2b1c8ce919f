from pathlib import Path
from typing import Annotated

import typer

from ofi_bench.cli import options
from ofi_gym import files


def command(
    out: Annotated[Path, typer.Option(help="Folder for the PNG files and table-1.csv.")] = Path("figures"),
    episodes: Annotated[int, typer.Option(min=2, max=10_000_000, help="Episodes for each row of Table 1.")] = 100_000,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Redraw the paper's Table 1 and model figures from our own solvers."""
    from ofi_bench.grading import results
    from ofi_bench.paper import table_one
    from ofi_bench.paper.figures import FIGURES

    written = [*(out / f"{name}.png" for name in FIGURES), out / "table-1.csv"]
    files.refuse_overwrite(written, overwrite)
    with options.progress_bar(transient=True) as bar:
        for path, draw in bar.track(list(zip(written, FIGURES.values(), strict=False)), description="Drawing"):
            with files.atomic_path(path) as scratch:
                draw(seed).savefig(scratch, dpi=110)
        bar.add_task("Table 1", total=None)
        rows = table_one.rows(table_one.simulate(episodes, seed))
    files.write_text(written[-1], results.csv_text([row | {"format": 1} for row in rows]))
    if as_json:
        return options.print_json(
            results.jsonable({"format": 1, "episodes": episodes, "table_1": rows, "written": written})
        )
    options.say(f"Table 1 from {episodes:,} episodes at dt = {table_one.DT}; the paper's figures are in brackets.", "")
    options.print_table(*table_one.table(rows))
    options.say(*(f"Wrote {path}" for path in written))
