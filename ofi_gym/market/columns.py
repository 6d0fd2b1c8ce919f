"""Which column is which, and which source a table comes from."""

import re
from collections.abc import Sequence

from ofi_gym.market.tape import ReadOptions

# The names that each role goes by, best first, in the form that `plain` gives.
NAMES = {
    "signed": "signedvolume signedsize signedqty signedquantity signedamount signedvol netvolume signed",
    "size": "size qty quantity shares tradesize tradeqty lastqty lastsize sz amount volume vol tradevolume",
    "maker": "isbuyermaker buyermaker isbuyerthemaker wasthebuyerthemaker buyerismaker",
    "side": "aggressorside aggressor takerside side tradeside buysell direction tradedirection sign tradesign bs",
    "price": "price tradeprice lastprice px last",
    "time": "tsrecv tsevent timestamp transacttime datetime tradetime time ts timeutc timestamputc timems seconds",
    "date": "date tradedate day",
    "symbol": "symbol ticker sym instrument instrumentid pair",
    "id": "tradeid aggtradeid aggregatetradeid id",
    "type": "type eventtype event messagetype",
    "order": "orderid",
    "action": "action",
    "rtype": "rtype",
    "local": "localtimestamp",
}
_ROLES = {name: role for role, names in NAMES.items() for name in names.split()}
_NAMED_BY_OPTIONS = ("time", "size", "side", "price", "signed", "symbol")

LOBSTER = ["time", "type", "orderid", "size", "price", "direction"]
_BINANCE_TRADES = ["id", "price", "qty", "quoteqty", "time", "isbuyermaker"]
_BINANCE_AGGREGATED = ["id", "price", "qty", "firstid", "lastid", "time", "isbuyermaker"]


def plain(name: str) -> str:
    """A header without its case, spacing, punctuation or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name).lower()


def recognised(names: Sequence[str], options: ReadOptions) -> int:
    """How much a row looks like a header."""
    given = {plain(str(getattr(options, f"{role}_column") or "")) for role in _NAMED_BY_OPTIONS} - {""}
    return sum(plain(name) in _ROLES or (plain(name) in given and not plain(name).isdigit()) for name in names)


def headerless_names(row: Sequence[str], options: ReadOptions) -> list[str] | None:
    """The columns of a source that writes no header, from its first row."""
    cells = [cell.strip().lower() for cell in row]
    flags = [cell in ("true", "false") for cell in cells]
    for names in (_BINANCE_TRADES, _BINANCE_AGGREGATED):
        if True in flags and flags.index(True) == len(names) - 1 and options.source in (None, "binance"):
            return names
    whole = [re.sub(r"[.,]0+$", "", cell).replace("−", "-") for cell in cells]
    looks_like_lobster = len(cells) in (6, 7) and whole[1] in set("1234567") and whole[5] in ("1", "-1", "+1", "(1)")
    if options.source == "lobster" or (looks_like_lobster and options.source is None and not options.size_column):
        return LOBSTER
    return None


def find_roles(names: Sequence[str], options: ReadOptions, table: str) -> tuple[str, dict[str, int]]:
    """The source, and the position of each role's column."""
    plains = [plain(name) for name in names]
    roles = {}
    for role, candidates in NAMES.items():
        found = next((name for name in candidates.split() if name in plains), None)
        if found:
            roles[role] = plains.index(found)
    given = {role: str(name) for role in _NAMED_BY_OPTIONS if (name := getattr(options, f"{role}_column"))}
    for role, name in given.items():
        position = _position(name, names, plains, table)
        roles = {other: place for other, place in roles.items() if place != position} | {role: position}
    for role in {"size", "signed", "side", "maker", "time", "price"} & roles.keys() - given.keys():
        if plains.count(plains[roles[role]]) > 1:
            raise ValueError(
                f"{table} has two columns named {names[roles[role]]!r}. Pick one by number, with --{role}-column."
            )
    if "size" in given or "side" in given:
        roles.pop("signed", None)
    if "side" in given:
        roles.pop("maker", None)
    if "time" not in roles and "date" in roles:
        roles["time"] = roles.pop("date")
    if "tsevent" in plains and "action" in roles:
        roles.setdefault("rtype", roles["action"])  # Databento's, also where that column was dropped
    source = options.source or (
        "table" if {"side", "signed"} & given.keys() and "type" not in roles else _source(roles, plains)
    )
    needed = {"lobster": ("type", "size", "side"), "binance": ("size", "maker"), "table": ()}.get(
        source, ("size", "side")
    )
    missing = [role for role in needed if role not in roles] or ["size"] * (not {"size", "signed"} & roles.keys())
    if missing:
        raise ValueError(
            f"{table}: found no {missing[0]} column among {', '.join(map(repr, names))}. Name the columns with "
            "--size-column and --side-column, or --signed-column."
        )
    return source, roles


def _position(name: str, names: Sequence[str], plains: list[str], table: str) -> int:
    if name in names:
        return names.index(name)
    if plain(name) in plains:
        return plains.index(plain(name))
    if name.isdigit() and 1 <= int(name) <= len(names):
        return int(name) - 1
    raise ValueError(f"{table} has no column {name!r}. Its columns are {', '.join(map(repr, names))}.")


def _source(roles: dict[str, int], plains: list[str]) -> str:
    if {"type", "order", "size"} <= roles.keys() and ("side" not in roles or plains[roles["side"]] == "direction"):
        return "lobster"
    if "maker" in roles:
        return "binance"
    if {"rtype", "side"} <= roles.keys():
        return "databento"
    return "tardis" if {"local", "side"} <= roles.keys() else "table"
