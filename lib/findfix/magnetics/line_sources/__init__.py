"""Beside step 5: cables, pipes and chains, which no dipole explains."""
