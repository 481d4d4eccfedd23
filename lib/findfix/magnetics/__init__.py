"""From magnetometer samples to located dipoles. Nothing here knows of MOOS or files."""
