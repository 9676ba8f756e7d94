"""Which timings of an architecture can be certified, by the level set and by the envelope."""
