"""The proof by polytopes: a set for each moment, and the motion between them."""
