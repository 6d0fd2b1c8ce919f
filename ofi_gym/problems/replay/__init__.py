from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIReplay-v0", f"{__name__}.problem:Replayed", "Sell into recorded order flow")
