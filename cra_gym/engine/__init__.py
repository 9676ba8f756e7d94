"""The one compiled step behind the single, the vector and the Stable-Baselines3 environments."""
