from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIQueue-v0", f"{__name__}.problem:Queue", "Wait in the queue, or cross the spread")
