# PPO for RL Baselines3 Zoo. It steps single environments, so this uses few of them and fewer steps than our preset.
OFIExecution-v0: &open
  policy: MlpPolicy
  n_timesteps: !!float 2e6
  n_envs: 32
  n_steps: 256
  batch_size: 1024
  n_epochs: 2
  gamma: 1.0
  gae_lambda: 0.5
  ent_coef: 0.02
  learning_rate: lin_3e-3
  policy_kwargs: "dict(log_std_init=-1.5, activation_fn=nn.SiLU, net_arch=dict(pi=[32, 32], vf=[64, 64]))"

OFIFixedHorizon-v0:
  <<: *open
  gae_lambda: 1.0
