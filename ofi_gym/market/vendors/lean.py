"""The bars of QuantConnect's LEAN: no header, and for stocks and options, prices in ten-thousandths of a dollar."""

import re
from typing import ClassVar

import polars as pl

from ofi_gym.market.bars import PRICES
from ofi_gym.market.columns import headerless
from ofi_gym.market.containers.table import Table
from ofi_gym.market.options import Options
from ofi_gym.market.rows import Rows
from ofi_gym.market.text import numbers
from ofi_gym.market.vendors.vendor import Vendor

_UNITS = 10_000
_DAY = 86_400_000  # milliseconds
_AS_QUOTED = {"crypto", "cryptofuture", "future", "forex", "cfd", "index"}  # LEAN's folders of these markets


class Lean(Vendor):
    name = "lean"
    bar_columns: ClassVar = {"time": "milliseconds"}
    file_name = r"^\d{8}_([^_]+)_(?:minute|second)_(?:trade|quote)"

    def layout(self, table: Table, options: Options) -> list[str] | None:
        """A day's file counts milliseconds from midnight. Hours and days are in one file, under 20240313 09:00."""
        if table.header != "none" or len(table.names) not in (6, 11):
            return None
        times = table.numbers(0)
        counted = ((times < _DAY) & (times % 1000 == 0)).all() and times.max() > 240_000
        filed = options.source or (table.path and table.path.absolute().parent.name in ("hour", "daily"))
        stamped = filed and re.fullmatch(r"\d{8} \d\d:\d\d", table.sample[0][0])
        if not (counted or stamped) or not headerless.are_bars(*map(table.numbers, range(1, 5))):
            return None
        quotes = [f"{side} {field}" for side in ("bid", "ask") for field in (*PRICES, "size")]
        return ["milliseconds" if counted else "time", *([*PRICES, "volume"] if len(table.names) == 6 else quotes)]

    def holds(self, table: Table) -> str:
        return "bars of quotes" if table.has("bidopen") else "bars"

    def prepare_bars(self, rows: Rows) -> None:
        if rows.column_name("time") == "milliseconds":
            rows.put(time=numbers.parse_column(rows, "time").cast(pl.Int64).cast(pl.Duration("ms")))
        if numbers.are_whole(rows, *PRICES) and not _is_as_quoted(rows.table):
            rows.put(**{role: rows[role] / _UNITS for role in PRICES})
            rows.timezone = "America/New_York"
            rows.note("Prices are in ten-thousandths, as LEAN writes those of stocks.")


def _is_as_quoted(table: Table) -> bool:
    """Other prices than those of stocks may be whole too. A future's file ends on its month of expiry."""
    folders = table.path.absolute().parts[-5:-1] if table.path else ()
    return bool(_AS_QUOTED.intersection(folders) or re.search(r"_trade_\d{6}", table.name))
