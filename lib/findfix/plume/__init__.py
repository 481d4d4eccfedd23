"""Mapping the edge of a plume. Nothing here knows of MOOS."""
