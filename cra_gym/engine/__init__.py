"""Settings, the compiled step, and the Python around it. docs/contributing.md follows an action through it."""
