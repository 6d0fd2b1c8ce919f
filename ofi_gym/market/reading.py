"""Read files or dataframes of trades into one tape."""

import dataclasses
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ofi_gym import checks
from ofi_gym.market import extraction, times, unpacking
from ofi_gym.market.extraction import Extract
from ofi_gym.market.table import Table, TextTable
from ofi_gym.market.tape import Day, ReadOptions, Tape


class _Piece(NamedTuple):
    """One file's part of one day. `date` and `span` are None where the file does not tell them."""

    day: Day
    origin: str
    date: str | None
    span: tuple[int, int] | None


def read_trades(source: Any, /, **options: Any) -> Tape:
    """Trades from a CSV, gzip, zip or Parquet file, a folder, a dataframe, or a list of these.

    The options are the fields of `ReadOptions`, which docs/market-data.md explains. Printing the tape shows
    which side convention was applied and which rows were left out.
    """
    checks.known_keys("reading option", options, [field.name for field in dataclasses.fields(ReadOptions)])
    chosen = ReadOptions(**options)
    sources = source if isinstance(source, list | tuple) else [source]
    extracts = [extract for each in sources for extract in _extracts(each, chosen)]
    if not extracts:
        raise ValueError("There is no file of trades to read.")
    symbols = {extract.reading.symbol: extract.reading.name for extract in extracts if extract.reading.symbol}
    if len(symbols) > 1:
        mixed = ", ".join(f"{symbol} in {name}" for symbol, name in symbols.items())
        raise ValueError(f"The files mix symbols: {mixed}. Calibrate one at a time.")
    pieces = [piece for extract in extracts for piece in _pieces(extract, chosen)]
    return Tape(_joined(pieces), [extract.reading for extract in extracts])


def _extracts(source: Any, options: ReadOptions) -> Iterator[Extract]:
    if not isinstance(source, str | os.PathLike):
        yield extraction.extract(Table("the dataframe", _as_frame(source)), None, options)
        return
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"The file {path} does not exist.")
    if path.is_dir():
        for name in unpacking.without_companions([each.name for each in path.iterdir() if each.is_file()]):
            yield from _extracts(path / name, options)
        return
    if "_orderbook_" in path.name:
        if path.with_name(path.name.replace("_orderbook_", "_message_")).exists():
            return  # a pattern such as AMZN* brings it along; the messages' reader finds it by name
        raise ValueError(f"{path.name} is an order book, and holds no trades. Give the file of messages.")
    for plain, name in unpacking.unpacked(path, path.name):
        try:
            parquet = unpacking.is_parquet(plain)
            table = Table(name, pl.scan_parquet(plain, glob=False)) if parquet else TextTable(name, plain, options)
            yield extraction.extract(table, path, options)
        except pl.exceptions.PolarsError as error:
            raise ValueError(f"{name} cannot be read: {str(error).splitlines()[0]}") from None


def _as_frame(source: Any) -> pl.LazyFrame:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.lazy()
    if isinstance(source, dict):
        return pl.LazyFrame(source)
    if not hasattr(source, "reset_index"):
        raise ValueError(
            f"Trades must be a path, a Polars or pandas dataframe, or a list, not {type(source).__name__}."
        )
    # Column by column, because Polars' own conversion from pandas needs pyarrow.
    named = any(source.index.names) or source.index.dtype.kind == "M"
    frame = source.rename_axis([name or "timestamp" for name in source.index.names]).reset_index() if named else source
    return pl.LazyFrame([_from_pandas(str(name), column) for name, column in frame.items()])


def _from_pandas(name: str, column: Any) -> pl.Series:
    if getattr(column.dtype, "tz", None) is not None:
        return pl.Series(name, column.dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return pl.Series(name, column.to_numpy(), nan_to_null=True)
    return pl.Series(
        name, [None if gap else str(value) for value, gap in zip(column, column.isna(), strict=True)], pl.String
    )


def _pieces(extract: Extract, options: ReadOptions) -> Iterator[_Piece]:
    reading, volumes, clock, is_trade, orders = extract
    if clock is None or not clock.dated:
        named = re.search(r"\d{4}-\d\d-\d\d", Path(reading.name).name)
        date = named.group() if named else None
        if clock is not None and not date:
            reading.notes.append("The times have no usable date, so the file is taken as one day.")
        span = None if clock is None else (int(clock.nanoseconds[0]), int(clock.nanoseconds[-1]))
        yield _Piece(Day(date or reading.name, volumes, is_trade, orders), reading.name, date, span)
        return
    days = times.day_numbers(clock, options.timezone)
    starts = [0, *(np.flatnonzero(days[1:] != days[:-1]) + 1).tolist()]
    for first, end in zip(starts, [*starts[1:], len(days)], strict=True):
        date = times.date_label(days[first])
        day = Day(
            date,
            volumes[first:end],
            None if is_trade is None else is_trade[first:end],
            orders if len(starts) == 1 else {},
        )
        yield _Piece(day, reading.name, date, (int(clock.nanoseconds[first]), int(clock.nanoseconds[end - 1])))


def _joined(pieces: list[_Piece]) -> list[Day]:
    """Days in order of date, or in the order given if a date is missing. Pieces of one day are joined."""
    if all(piece.date for piece in pieces):
        pieces = sorted(pieces, key=lambda piece: (piece.date or "", piece.span or (0, 0)))
    groups: dict[object, list[_Piece]] = {}
    seen: dict[tuple[int, float], _Piece] = {}
    for number, piece in enumerate(pieces):
        group = groups.setdefault(piece.date or number, [])
        twin = seen.setdefault((len(piece.day.volumes), float(piece.day.volumes.sum())), piece)
        repeated = twin is not piece and twin.date == piece.date and np.array_equal(twin.day.volumes, piece.day.volumes)
        overlapping = group and piece.span and group[-1].span and piece.span[0] < group[-1].span[1]
        if repeated or overlapping:
            other = twin if repeated else group[-1]
            raise ValueError(f"{other.origin} and {piece.origin} cover the same time, so trades would count twice.")
        group.append(piece)
    return [_one_day([piece.day for piece in group]) for group in groups.values()]


def _one_day(parts: list[Day]) -> Day:
    if len(parts) == 1:
        return parts[0]
    flags = [part.is_trade for part in parts if part.is_trade is not None]
    kinds = set.intersection(*(set(part.orders) for part in parts))
    orders = {
        kind: (sum(part.orders[kind][0] for part in parts), sum(part.orders[kind][1] for part in parts))
        for kind in kinds
    }
    return Day(
        parts[0].label,
        np.concatenate([part.volumes for part in parts]),
        np.concatenate(flags) if flags else None,
        orders,
    )
