"""Adaptive cruise control: its plants, tasks, leads, baseline drivers, measures and picture."""
