"""The arrays that Python and the kernels share."""

import numpy as np

# Rows of the float state, one column per lane.
(
    X,
    Y,
    STEP,
    LAST_STEP,
    IMPACT,
    INFORMATION,
    RISK,
    PRICE,
    FLOW_START,
    GIVEN_IMPACT,
    GIVEN_LEAK,
    GIVEN_RISK,
    BETA,
    SIGMA,
    ETA,
    KAPPA,
    C,
) = range(17)
STATE_ROWS = C + 1
MARKET = ("beta", "sigma", "eta", "kappa", "c")

# Rows of the integer state.
COUNTER, SEED, EPISODE = range(3)

# Rows of the summary that ends an episode.
SUMMARY = ("horizon", "cost", "impact_cost", "information_cost", "risk_cost")

RUNNING, TERMINATED, TRUNCATED = range(3)
NO_RESET, NEXT_STEP, SAME_STEP = range(3)
RUNNING_COST, TERMINAL_ABS, TERMINAL_SQUARE = range(3)
MAX_COLUMNS = 8

# Everything that stays fixed through an episode. All fields are doubles, so that it can travel as a plain
# array: Numba takes longer to dispatch on a structured one than to run a step.
RULES = np.dtype(
    [
        *((name, "f8") for name in MARKET),
        ("dt", "f8"),
        ("horizon", "f8"),  # inf where there is no deadline
        ("steps", "f8"),  # to the deadline or the time limit
        ("impact_power", "f8"),
        ("risk_weights", "f8", 3),  # of c, cx and cx²
        ("information", "f8"),
        ("bucketed", "f8"),
        ("priced", "f8"),
        ("s0", "f8"),
        ("price_sigma", "f8"),
        ("rho", "f8"),
        ("x0", "f8", 2),
        ("y0", "f8", 2),
        ("market_ranges", "f8", (5, 2)),
        ("flow_starts", "f8"),  # how many start points head the flow array
        ("plain", "f8"),  # whether full steps can take the vectorised path
        ("normalize", "f8"),
        ("min_rate", "f8"),
        ("typical_rate", "f8"),
        ("max_rate", "f8"),
        ("column_row", "f8", MAX_COLUMNS),
        ("column_offset", "f8", MAX_COLUMNS),
        ("column_gain", "f8", MAX_COLUMNS),
        ("column_low", "f8", MAX_COLUMNS),
        ("column_high", "f8", MAX_COLUMNS),
        ("autoreset", "f8"),
        ("episode_stride", "f8"),
        ("force_sale", "f8"),  # past the time limit, sell at the top rate in place of truncating
    ]
)
