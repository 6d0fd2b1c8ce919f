"""A tape holds one symbol."""

import re
from pathlib import Path

from ofi_gym.market import labels
from ofi_gym.market.rows import Rows

# As LOBSTER and Binance name their files.
_IN_FILE_NAME = re.compile(r"([A-Za-z0-9.]+)(?:_\d{4}-\d\d-\d\d_\d+_\d+_message|-(?:trades|aggTrades)-\d{4})")


def keep_one_symbol(rows: Rows) -> str | None:
    """The symbol, where the table or its name tells it."""
    name, asked = rows.table.name, rows.options.symbol
    wanted = asked and labels.word(asked)
    if "symbol" not in rows:
        named = _IN_FILE_NAME.search(Path(name).name)
        if wanted and named and wanted != labels.word(named.group(1)):
            raise ValueError(f"{name} is named for {named.group(1)}, not {asked}.")
        return named.group(1).upper() if named else None
    column = rows["symbol"].filter(rows["size"].is_not_null()).drop_nulls()
    symbols = sorted({labels.word(symbol) for symbol in column.unique()} - {""})
    listing = ", ".join(symbols[:10]).upper() + ", …" * (len(symbols) > 10)
    if wanted and wanted not in symbols:
        raise ValueError(f"{name} has no symbol {asked!r}. It has {listing}.")
    if not symbols:
        return None
    chosen = wanted or labels.word(column[0])
    if len(symbols) > 1:
        others = labels.look_up(rows["symbol"], {chosen: 1}, None).is_null()
        if not wanted:
            cause = f"{{}} is another symbol than the rows above. The file mixes {listing}: pick one with --symbol."
            rows.refuse(others & rows["symbol"].is_not_null(), "symbol", cause)
        rows.leave_out(others, "of other symbols")
    return chosen.upper()
