"""The fast filter for a certificate of barriers."""
