"""Real orders on real quotes: wait, rest in the queue, or take. Costs are in basis points."""

from ofi_gym.engine.problem.registry import register_problem

ENV_ID = "OFIQuotes-v0"

register_problem(ENV_ID, "ofi_gym.problems.quotes.problem:QuotesProblem", "Rest or take, on real quotes and trades")
