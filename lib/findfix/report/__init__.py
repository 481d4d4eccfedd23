"""Logs in; tables and report pages out."""
