"""Studies: a grid of evaluations that runs in parallel, and resumes."""
