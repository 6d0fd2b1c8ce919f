"""Real parent orders on real bars, in basis points."""

from ofi_gym.engine.problem.registry import register_problem

ENV_ID = "OFIOrders-v0"

register_problem(ENV_ID, "ofi_gym.problems.orders.problem:OrdersProblem", "Buy or sell a parent order on real bars")
