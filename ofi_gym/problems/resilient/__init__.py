from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIResilient-v0", f"{__name__}.problem:Resilient", "Impact lingers, and flow moves the price")
