from ofi_gym.engine.problem.registry import register_problem

register_problem(
    "OFIHiddenFlow-v0", f"{__name__}.problem:HiddenFlow", "Sell while seeing only a noisy reading of the flow"
)
