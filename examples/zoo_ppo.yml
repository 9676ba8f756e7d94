# PPO on the v1 highway, for rl-baselines3-zoo:
#
#   python -m rl_zoo3.train --algo ppo --env CRA/HighwayACC-v1 --gym-packages cra_gym \
#       --conf-file examples/zoo_ppo.yml --env-kwargs "control:'rate'"
#
# The zoo gives this file's env_kwargs to the training alone. The flag repeats them for its periodic evaluations.
CRA/HighwayACC-v1:
  env_kwargs:
    control: rate  # noise on the input itself would be charged as jerk
  env_wrapper:  # the observations are scaled already, so the saved model needs no statistics
    - gymnasium.wrappers.NormalizeReward:
        gamma: 0.995
  policy: MlpPolicy
  n_timesteps: !!float 1e6
  n_envs: 16
  n_steps: 256
  batch_size: 512
  n_epochs: 5
  gamma: 0.995  # falling behind costs only many seconds later
  gae_lambda: 0.95
  learning_rate: lin_1e-3
  policy_kwargs: "dict(log_std_init=-0.5, activation_fn=nn.ReLU)"
