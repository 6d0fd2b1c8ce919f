"""The bars of QuantConnect's LEAN: no header, and for stocks and options, prices in ten-thousandths of a dollar."""

import re
from typing import ClassVar

import polars as pl

from ofi_gym.market.bars import PRICES
from ofi_gym.market.containers.table import Table
from ofi_gym.market.options import Options
from ofi_gym.market.rows import Rows
from ofi_gym.market.text import numbers
from ofi_gym.market.vendors.vendor import Vendor

_UNITS = 10_000
_DAY_FILE = r"\d{8}_([^_/]+)_(?:minute|second)_(?:trade|quote)"
_FUTURE = r"_trade_\d{6}"  # its prices are as quoted, though they may be whole


class Lean(Vendor):
    name = "lean"
    bar_columns: ClassVar = {"time": "milliseconds"}
    file_name = f"^{_DAY_FILE}"

    def layout(self, table: Table, options: Options) -> list[str] | None:
        """A day's file counts milliseconds from midnight. Hours and days are in one file, under 20240313 09:00."""
        if table.header != "none" or len(table.names) not in (6, 11):
            return None
        first = table.sample[0]
        counted = first[0].isdigit() and (options.source or re.search(rf"{_DAY_FILE}|\d{{8}}_trade\.", table.name))
        stamped = re.fullmatch(r"\d{8} \d\d:\d\d(,\d{5,}){4}", ",".join(first[:5]))
        if not counted and not stamped:
            return None
        quotes = [f"{side} {field}" for side in ("bid", "ask") for field in (*PRICES, "size")]
        return ["milliseconds" if counted else "time", *([*PRICES, "volume"] if len(first) == 6 else quotes)]

    def holds(self, table: Table) -> str:
        return "bars of quotes" if table.has("bidopen") else "bars"

    def prepare_bars(self, rows: Rows) -> None:
        if rows.column_name("time") == "milliseconds":
            rows.put(time=numbers.parse_column(rows, "time").cast(pl.Int64).cast(pl.Duration("ms")))
        if numbers.are_whole(rows, *PRICES) and not re.search(_FUTURE, rows.table.name):
            rows.put(**{role: rows[role] / _UNITS for role in PRICES})
            rows.timezone = "America/New_York"
            rows.note("Prices are in ten-thousandths, as LEAN writes those of stocks.")
