from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIPriceRisk-v0", f"{__name__}.problem:PriceRisk", "Sell by a deadline while the price moves")
