"""Reads recorded magnetometer surveys and finds the targets in them."""
