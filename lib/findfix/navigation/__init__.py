"""Own-position filters. Nothing here knows of MOOS or files."""
