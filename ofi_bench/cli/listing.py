from ofi_bench.cli import options


def command(as_json: options.AsJson = False) -> None:
    """List the environments, scenarios, baselines and agents."""
    import ofi_baselines
    import ofi_gym
    from ofi_agents.runs import PRETRAINED
    from ofi_agents.settings import preset_names, read_preset
    from ofi_gym.engine.problem.registry import PROBLEMS

    lists = {
        "environments": {name: each.summary for name, each in PROBLEMS.items()},
        "scenarios": {name: ofi_gym.load_scenario(name).description for name in ofi_gym.scenario_names()},
        "baselines": ofi_baselines.BASELINES,
        "algorithms": {name: read_preset(name)["description"] for name in preset_names()},
        "pretrained": {PRETRAINED: "PPO, trained on the defaults of OFIExecution-v0"},
    }
    if as_json:
        return options.print_json(lists)
    for title, described in lists.items():
        options.print_table([title, ""], [list(pair) for pair in described.items()], text_columns=2)
