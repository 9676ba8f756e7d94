"""The proof by barriers: rates of change, and a timing argument over them."""
