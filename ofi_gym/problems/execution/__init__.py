from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIExecution-v0", f"{__name__}.problem:Execution", "Sell at any pace, with no deadline")
register_problem("OFIExecutionDiscrete-v0", f"{__name__}.problem:DiscreteExecution", "The same, on a grid of rates")
