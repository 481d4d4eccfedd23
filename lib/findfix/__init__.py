"""MOOS-IvP applications that find things and fix positions.

One frame holds throughout: east, north and depth (down) in metres from the mission's origin,
with headings in degrees clockwise from true north.
"""

__version__ = "0.1.0"
