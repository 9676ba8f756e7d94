"""What is compiled: the step, the status machine, the guarantee, attacks, sensing and the integrator."""
