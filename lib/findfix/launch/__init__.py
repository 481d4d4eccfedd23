"""Flies a mission folder from start to end, embedded or on MOOS-IvP."""
