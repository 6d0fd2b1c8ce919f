from ofi_gym.engine.problem.registry import register_problem

register_problem(
    "OFIRandomized-v0", f"{__name__}.problem:Randomized", "New market parameters each episode, shown in the observation"
)
