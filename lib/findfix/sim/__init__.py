"""Simulated hardware and scoring: the only code that sees the truth."""
