"""From one table to signed volumes in order of time, with an account of every row left out."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ofi_gym.market import columns, lobster, numbers, sides, times
from ofi_gym.market.table import Table, TextTable
from ofi_gym.market.tape import Reading, ReadOptions

Array = np.ndarray

_LABELS = ("side", "symbol", "action", "type")
_TOTAL = r"(?i)^(grand |sub)?totals?:?$"
_NAMED_SYMBOL = re.compile(r"([A-Za-z0-9.]+)(?:_\d{4}-\d\d-\d\d_\d+_\d+_message|-(?:trades|aggTrades)-\d{4})")


class Extract(NamedTuple):
    reading: Reading
    volumes: Array
    clock: times.Clock | None
    is_trade: Array | None
    orders: dict[str, tuple[int, float]]


class Extraction:
    """Reads one table. `frame` shrinks as rows are left out."""

    def __init__(self, table: Table, path: Path | None, options: ReadOptions) -> None:
        self.table, self.path, self.options = table, path, options
        self.source, found = columns.find_roles(table.names, options, table.name)
        if options.limit_orders and self.source != "lobster":
            raise ValueError(f"--limit-orders needs LOBSTER messages, and {table.name} is read as {self.source}.")
        self.roles = self._needed(found)
        self.frame = table.load(self.roles, self._kinds())
        self.reading = Reading(table.name, self.source, "")
        self.orders: dict[str, tuple[int, float]] = {}

    def _needed(self, found: dict[str, int]) -> dict[str, int]:
        roles = {role: found[role] for role in ("time", "date", "symbol", "size", "side") if role in found}
        if self.source == "binance":
            roles["side"] = found["maker"]
        if self.source == "table" and "signed" in found:
            roles["size"] = found["signed"]
            roles.pop("side", None)
        self.signed = self.source == "table" and "signed" in found
        # The price is read for the tick rule, for the touch, and as evidence of the decimal mark.
        plain = isinstance(self.table, TextTable) and self.table.separator == "," and self._looks_plain(roles["size"])
        extras = {"price": "side" not in roles or self.source == "lobster" or not plain}
        extras |= {"type": self.source == "lobster", "action": self.source == "databento", "id": "time" not in roles}
        return roles | {role: found[role] for role, wanted in extras.items() if wanted and role in found}

    def _looks_plain(self, place: int, pattern: str = r"[-+]?\d*\.?\d*([eE][-+]?\d+)?") -> bool:
        sample = self.table.sample if isinstance(self.table, TextTable) else []
        return all(re.fullmatch(pattern, row[place]) for row in sample if place < len(row))

    def _kinds(self) -> dict[str, Any] | None:
        if self.table.decimal_comma_likely or self.options.decimal == ",":
            return None
        kinds: dict[str, Any] = {role: pl.Categorical for role in _LABELS if role in self.roles}
        kinds |= {role: pl.Float64 for role in ("size", "price") if role in self.roles}
        if "time" in self.roles and self._looks_plain(self.roles["time"]):
            kinds["time"] = pl.Int64 if self._looks_plain(self.roles["time"], r"\d*") else pl.Float64
        return kinds

    def leave_out(self, rows: Any, reason: str) -> None:
        rows = pl.Series(rows).fill_null(False)
        if rows.any():
            self.reading.left_out[reason] = self.reading.left_out.get(reason, 0) + int(rows.sum())
            self.frame = self.frame.filter(~rows)

    def run(self) -> Extract:
        self._drop_decoration()
        self._choose_symbol()
        if "action" in self.roles:
            self.leave_out(sides.look_up(self.frame["action"], {"t": 1, "trade": 1}, None).is_null(), "not trades")
        numeric = [role for role in ("size", "price") if role in self.roles]
        evidence = [*numeric, *["time"] * ("time" in self.roles and self.table.separator != ",")]
        decimal = self.options.decimal or numbers.decimal_mark(self.table, self.frame, evidence)
        parsed = numeric if "side" not in self.roles or self.source == "lobster" else ["size"]
        self.frame = self.frame.with_columns(numbers.parse_column(self.table, self.frame, role, decimal) for role in parsed)
        self._sign()
        self._require_rows()
        clock = self._sort(decimal)
        if "sign" not in self.frame.columns:
            clock = self._apply_tick_rule(clock)
        volumes = self.frame["size"].abs().to_numpy() * self.frame["sign"].to_numpy()
        if self.options.flip_side:
            volumes = -volumes
            self.reading.convention += "; then flipped, as asked"
        is_trade = self.frame["is_trade"].to_numpy() if self.options.limit_orders else None
        self.reading.trades = len(volumes) if is_trade is None else int(is_trade.sum())
        return Extract(self.reading, volumes, clock, is_trade, self.orders)

    def _require_rows(self) -> None:
        if self.frame.is_empty():
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.reading.left_out.items())
            raise ValueError(f"{self.table.name} has no trades to use" + (f". Left out: {reasons}." if reasons else "."))

    def _drop_decoration(self) -> None:
        """Blank rows are no rows at all. Repeated headers come from files joined end to end."""
        texts = [role for role in self.roles if self.frame[role].dtype == pl.String]
        if "size" in texts:
            self.frame = self.frame.with_columns(numbers.cleaned(self.frame[role]) for role in texts)
        if self.frame["size"].has_nulls():
            self.frame = self.frame.filter(~pl.all_horizontal(pl.col(*self.roles).is_null()))
        self.reading.rows = len(self.frame)
        if "size" in texts:
            self.leave_out(self.frame["size"] == self.table.names[self.roles["size"]], "repeated headers")
        totals = pl.any_horizontal(False, *(pl.col(role).str.contains(_TOTAL) for role in texts if role != "symbol"))
        if "size" in texts or self.frame.tail(3).select(totals).to_series().any():
            self.leave_out(self.frame.with_columns(total=totals)["total"], "rows of totals")
        self._require_rows()

    def _choose_symbol(self) -> None:
        wanted = self.options.symbol and sides.word(self.options.symbol)
        if "symbol" not in self.roles:
            named = _NAMED_SYMBOL.search(Path(self.table.name).name)
            self.reading.symbol = named.group(1).upper() if named else None
            if wanted and named and wanted != sides.word(named.group(1)):
                raise ValueError(f"{self.table.name} is named for {self.reading.symbol}, not {self.options.symbol}.")
            return
        column = self.frame.filter(pl.col("size").is_not_null())["symbol"] if self.frame["size"].has_nulls() else self.frame["symbol"]
        symbols = sorted({sides.word(symbol) for symbol in column.unique().drop_nulls()} - {""})
        listing = ", ".join(symbols[:10]).upper() + ", …" * (len(symbols) > 10)
        if wanted and wanted not in symbols:
            raise ValueError(f"{self.table.name} has no symbol {self.options.symbol!r}. It has {listing}.")
        chosen = wanted or (sides.word(column.drop_nulls()[0]) if symbols else None)
        self.reading.symbol = chosen.upper() if chosen else None
        if chosen and len(symbols) > 1:
            others = sides.look_up(self.frame["symbol"], {chosen: 1}, None).is_null()
            if not wanted:
                cause = f"{{}} is another symbol than the rows above. The file mixes {listing}: pick one with --symbol."
                self.table.refuse(self.frame, others & self.frame["symbol"].is_not_null(), "symbol", cause)
            self.leave_out(others, "of other symbols")

    def _sign(self) -> None:
        """Add the column `sign` where the file tells it, and leave out what is no usable trade."""
        if self.source == "lobster":
            self._choose_messages()
        self.leave_out(self.frame["size"].is_null(), "with no size")
        self.leave_out(self.frame["size"] == 0, "of size zero")
        size, rule = self.frame["size"], self.source
        if "side" not in self.roles:
            rule = "signed" if self.signed or (size < 0).any() else "tick"
            if rule == "signed":
                self.frame = self.frame.with_columns(sign=size.sign())
            elif "price" not in self.roles:
                raise ValueError(
                    f"{self.table.name} has no side, no negative volume and no price, so buys cannot be told from "
                    "sells. Name a column with --side-column, --signed-column or --price-column."
                )
            else:
                self.leave_out(self.frame["price"].is_null(), "with no price")
        else:
            if "sign" not in self.frame.columns:
                self.frame = self.frame.with_columns(sign=sides.read_signs(self.table, self.frame, self.source, self.options))
            self.table.refuse(self.frame, (size < 0) & (self.frame["sign"] > 0), "size", "a buy has the negative size {}.")
            self.leave_out(self.frame["sign"] == 0, "of unknown side")
        self.reading.convention = sides.CONVENTIONS[rule]
        if self.options.buy_value is not None and "side" in self.roles:
            self.reading.convention = f"{self.options.buy_value!r} is a buy and {self.options.sell_value!r} a sell, as given"

    def _choose_messages(self) -> None:
        self.leave_out(self.frame["type"].is_null() & self.frame["size"].is_null(), "with no size")
        types = lobster.message_types(self.table, self.frame)
        signs = sides.read_signs(self.table, self.frame, self.source, self.options)
        touch = lobster.at_touch(self.table, self.frame, types, signs, self.path)
        if touch is None and self.options.limit_orders:
            raise ValueError(
                f"To find the touch, {self.table.name} must keep LOBSTER's name, …_message_LEVELS.csv, and beyond "
                "level 1 have its …_orderbook_LEVELS.csv beside it."
            )
        sizes, is_trade = self.frame["size"].fill_null(0).to_numpy(), np.isin(types, lobster.EXECUTIONS)
        kinds = {"touch": touch, "all": ~np.isin(types, list(lobster.OTHERS))}
        self.orders = {kind: (int(rows.sum()), float(sizes[rows].sum())) for kind, rows in kinds.items() if rows is not None}
        used = is_trade | touch if touch is not None and self.options.limit_orders else is_trade
        # A new bid is buying pressure; a bid that is hit or cancelled is selling pressure.
        self.frame = self.frame.with_columns(sign=np.where(types == lobster.ADD, -signs, signs), is_trade=is_trade, used=used, type=types)
        for kind, reason in lobster.OTHERS.items():
            self.leave_out(self.frame["type"] == kind, reason)
        self.leave_out(~self.frame["used"], "limit orders away from the touch" if self.options.limit_orders else "limit orders added or cancelled")
        if self.options.limit_orders:
            self.reading.notes.append("Limit orders at the touch count too: adding to the bid or cancelling an ask as a buy.")

    def _sort(self, decimal: str) -> times.Clock | None:
        if "time" not in self.roles:
            ids = numbers.parse(self.frame["id"], decimal) if "id" in self.roles else pl.Series([None])
            if len(ids) > 1 and not ids.has_nulls() and ids.is_sorted(descending=True) and ids[0] > ids[-1]:
                self.frame = self.frame.reverse()
                self.reading.notes.append("There is no time column. The ids fall, so the rows were reversed.")
            else:
                self.reading.notes.append("There is no time column: the rows are taken as one day, oldest first.")
            return None
        column = self.frame["time"]
        missing = (column.fill_nan(None) if column.dtype.is_float() else column).is_null()
        self.table.refuse(self.frame, missing, "time", "the time is missing.")
        name = "seconds" if self.source == "lobster" else columns.plain(self.table.names[self.roles["time"]])
        clock = times.read_clock(self.table, self.frame, decimal, self.options, name)
        stamps = clock.nanoseconds
        falls = np.count_nonzero(stamps[1:] < stamps[:-1])
        if falls > np.count_nonzero(stamps[1:] > stamps[:-1]):
            self.frame, stamps = self.frame.reverse(), stamps[::-1]
            self.reading.notes.append("The rows were newest first, and were reversed.")
            falls = np.count_nonzero(stamps[1:] < stamps[:-1])
        if falls:
            if not clock.dated:
                jumps = pl.Series(np.diff(stamps, prepend=stamps[0]) < -0.5 * np.ptp(stamps))
                cause = "the time {} jumps back, and there is no date to tell days apart. Add one, or give a file for each day."
                self.table.refuse(self.frame, jumps, "time", cause)
            order = np.argsort(stamps, kind="stable")
            self.frame, stamps = self.frame[order], stamps[order]
            self.reading.notes.append(f"The time went back in {falls:,} rows, so the rows were sorted.")
        return clock._replace(nanoseconds=stamps)

    def _apply_tick_rule(self, clock: times.Clock | None) -> times.Clock | None:
        prices = self.frame["price"].to_numpy()
        # The move from one day's close to the next one's open says nothing of an aggressor.
        days = times.day_numbers(clock, self.options.timezone) if clock and clock.dated else np.zeros(1)
        signs = np.concatenate([sides.tick_rule(part) for part in np.split(prices, np.flatnonzero(np.diff(days)) + 1)])
        self.frame = self.frame.with_columns(sign=signs)
        self.leave_out(signs == 0, "before a day's first change of price")
        self._require_rows()
        return clock and clock._replace(nanoseconds=clock.nanoseconds[signs != 0])
