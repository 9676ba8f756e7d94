"""Timings: completing a certificate for one, and finding those that can be certified. No solver is needed."""
