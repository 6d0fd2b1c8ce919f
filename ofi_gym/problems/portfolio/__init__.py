from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIPortfolio-v0", f"{__name__}.problem:Portfolio", "Unwind 1 to 64 coupled assets, long and short")
