"""The search for a certificate of polytopes: a region, a clipped affine policy, and a set for each moment."""
