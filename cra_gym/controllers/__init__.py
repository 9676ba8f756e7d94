"""Finding, loading and calling whatever drives: names, models and functions."""
