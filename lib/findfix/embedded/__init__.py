"""Runs a mission's files in one process, on a virtual clock, without MOOS-IvP."""
