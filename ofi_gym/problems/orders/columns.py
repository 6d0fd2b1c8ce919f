"""The observation. Its scales are fixed, so that an agent reads every symbol and every day alike."""

from ofi_gym.engine.problem.protocol import Column, Scales

COLUMNS = (
    Column("left", 0.5, 0.5, 0, 1),
    Column("steady", 0, 0.1, 0, 1),
    Column("time_left", 0.5, 0.5, 0, 1),
    Column("behind", 0, 0.1, -1, 1),
    Column("bar_share", 0, 0.1, 0),
    Column("impact", 0, 5, 0),
    Column("size", 0, 0.1, 0),
    Column("expected_impact", 0, 10, 0),
    Column("volatility", 0, 200, 0),
    Column("profile_lead", 0, 0.1, -1, 1),
    Column("expected_volume", 0, 0.5, -1, 1),
    Column("last_volume", 0, 0.5, -1, 1),
    Column("recent_volume", 0, 0.5, -1, 1),
    Column("last_imbalance", 0, 0.4, -1, 1),
    Column("recent_imbalance", 0, 0.25, -1, 1),
    Column("last_return", 0, 1.5, -8, 8),
    Column("recent_return", 0, 1.5, -8, 8),
)
SIDE = Column("side", 0, 1, -1, 1)


def scales_with(extra: tuple[str, ...], steps: int) -> Scales:
    """A rate is a child order, as a share of its parent."""
    columns = (*COLUMNS, SIDE, *map(Column, extra)) if extra else COLUMNS
    return Scales(columns, min_rate=0.0, typical_rate=0.5, max_rate=1.0, steps=steps)
