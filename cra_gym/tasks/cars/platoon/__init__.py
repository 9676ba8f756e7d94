"""A line of cars, in which each car is a row of the engine."""
