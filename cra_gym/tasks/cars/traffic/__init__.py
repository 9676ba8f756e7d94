"""A road on which the car ahead changes, here or in another simulator."""
