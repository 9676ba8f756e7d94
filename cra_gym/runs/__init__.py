"""Run folders, stored policies, and controllers and attackers by name. Nothing here needs torch."""
