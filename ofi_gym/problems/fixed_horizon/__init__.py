from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIFixedHorizon-v0", f"{__name__}.problem:FixedHorizon", "Sell by a deadline")
