"""Columns that hold a few distinct words."""

import re

import polars as pl


def word(value: object) -> str:
    """A label without its case, padding or a needless .0."""
    return re.sub(r"^([-+]?\d+)[.,]0*$", r"\1", str(value).strip().strip("\"'").strip().lower().replace("−", "-"))


def look_up(column: pl.Series, meanings: dict[str, int], missing: int | None) -> pl.Series:
    """Each label's meaning, or null where it has none. Only the distinct labels pass through Python."""
    labels = column.unique().drop_nulls()
    found = pl.Series([meanings.get(word(label)) for label in labels], dtype=pl.Int8)
    if column.has_nulls():
        labels.append(pl.Series([None], dtype=labels.dtype))
        found.append(pl.Series([missing], dtype=pl.Int8))
    if column.dtype == pl.Categorical and not column.has_nulls():
        # Indexing by the categories' codes is several times as fast as replacing.
        codes = labels.to_physical()
        return (
            pl.repeat(None, int(codes.to_numpy().max()) + 1, dtype=pl.Int8, eager=True)
            .scatter(codes, found)
            .gather(column.to_physical())
        )
    return column.replace_strict(labels, found, return_dtype=pl.Int8)
