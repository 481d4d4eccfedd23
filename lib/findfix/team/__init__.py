"""Working as a team over an acoustic link. Nothing here knows of MOOS or modems."""
