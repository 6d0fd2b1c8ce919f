# PPO for RL Baselines3 Zoo. It steps single environments, so this uses fewer of them, and fewer steps, than our preset.
OFIExecution-v0: &open
  policy: MlpPolicy
  n_timesteps: !!float 3e6
  n_envs: 128
  n_steps: 64
  batch_size: 1024
  n_epochs: 1
  gamma: 1.0
  gae_lambda: 0.3
  ent_coef: 0.03  # without it, the policy stops exploring too early
  learning_rate: lin_5e-3
  policy_kwargs: "dict(log_std_init=-1.5, activation_fn=nn.SiLU, net_arch=dict(pi=[32, 32], vf=[64, 64]))"

OFIFixedHorizon-v0:
  <<: *open
  gae_lambda: 1.0
