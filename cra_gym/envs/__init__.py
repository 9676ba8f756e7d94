"""The Gymnasium faces of a Simulation."""
