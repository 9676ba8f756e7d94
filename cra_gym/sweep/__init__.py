"""Studies: a grid of trainings and evaluations that runs in parallel, and resumes."""
