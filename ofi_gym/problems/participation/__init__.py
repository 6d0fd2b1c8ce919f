from ofi_gym.engine.problem.registry import register_problem

register_problem("OFIParticipation-v0", f"{__name__}.problem:Participation", "Choose a share of each volume bucket")
