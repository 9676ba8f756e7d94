"""The training defaults of the v1 cars, by control."""

from cra_gym.runs.config import PPO, UNCLIPPED, changed, with_ppo

# v1 charges for jerk, and so for exploring; and falling behind costs only many seconds later.
_DRIVING_PPO = changed(
    PPO._replace(num_envs=64),
    learning_rate=2e-3,
    gamma=0.997,
    gae_lambda=0.99,
    n_steps=256,
    batch_size=2048,
    ent_coef=0.0,
    log_std_init=-2.0,
    log_std_final=-3.5,
    twins=True,
    **UNCLIPPED,
)

# Noise on a rate is charged little, so exploration can be wide, and short runs learn well.
_RATE_PPO = changed(
    _DRIVING_PPO._replace(steps=2_000_000, num_envs=16, checkpoint_every=20_000),
    learning_rate=1e-3,
    gamma=0.995,
    gae_lambda=0.97,
    n_steps=128,
    batch_size=256,
    log_std_init=-0.25,
    log_std_final=-2.0,
)

# Each environment is a line, with a row for each car, and a step is one car's.
_LINE_PPO = changed(
    _DRIVING_PPO._replace(steps=20_000_000, num_envs=16),
    learning_rate=3e-3,
    n_epochs=3,
    mirrored=True,
    followers_share=1.0,
    overruled_charge=4.0,
)
_LINE_RATE_PPO = changed(
    _RATE_PPO._replace(steps=8_000_000, checkpoint_every=200_000), batch_size=2048, followers_share=0.7
)

ONE_CAR = {"input": with_ppo(_DRIVING_PPO), "rate": with_ppo(_RATE_PPO)}
IN_A_LINE = {"input": with_ppo(_LINE_PPO), "rate": with_ppo(_LINE_RATE_PPO)}
