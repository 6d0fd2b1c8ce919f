"""With queues: the exact optimum, and two fixed rules."""

from functools import partial

from ofi_baselines.core.protocol import Catalog, Recipe
from ofi_baselines.queue.dp import solved
from ofi_baselines.queue.policies import Fixed, Optimal, always_rest, take_evenly

CATALOG = Catalog(
    {
        "vwap": Recipe("Take at even intervals", partial(Fixed, rule=take_evenly)),
        "passive": Recipe("Always rest in the queue", partial(Fixed, rule=always_rest)),
        "dp": Recipe("The optimum", Optimal),
    },
    solved,
)
