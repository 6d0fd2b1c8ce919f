"""The rows of one table that are still in use, and the account of those left out."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from ofi_gym.market.table import ROW, Table
from ofi_gym.market.tape import Reading, ReadOptions


@dataclass
class Rows:
    """`frame` has a column for each role, and shrinks as rows are left out."""

    table: Table
    frame: pl.DataFrame
    reading: Reading
    options: ReadOptions

    def __getitem__(self, role: str) -> pl.Series:
        return self.frame[role]

    def __contains__(self, role: str) -> bool:
        return role in self.frame.columns

    def put(self, **columns: Any) -> None:
        self.frame = self.frame.with_columns(**columns)

    def leave_out(self, unwanted: Any, reason: str) -> None:
        unwanted = pl.Series(unwanted).fill_null(False)
        if unwanted.any():
            self.reading.left_out[reason] = self.reading.left_out.get(reason, 0) + int(unwanted.sum())
            self.frame = self.frame.filter(~unwanted)

    def refuse(self, bad: pl.Series, role: str, cause: str) -> None:
        """Raise for the first row that `bad` marks. {} in `cause` stands for its value."""
        if bad.any():
            first = int(bad.arg_true()[0])
            raise ValueError(f"{self.table.where(self[ROW][first])}: {cause.replace('{}', repr(self[role][first]))}")

    def require_some(self) -> None:
        if self.frame.is_empty():
            reasons = f" Left out: {self.reading.reasons()}." if self.reading.left_out else ""
            raise ValueError(f"{self.table.name} has no trades to use.{reasons}")
