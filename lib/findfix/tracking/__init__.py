"""Tracking a contact from ranges alone. Nothing here knows of MOOS or files."""
