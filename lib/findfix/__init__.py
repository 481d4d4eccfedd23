"""MOOS-IvP applications that find things and fix positions.

One frame holds throughout: east, north and depth (down) in metres from the mission's origin,
with headings in degrees clockwise from true north.
"""

import sys

from findfix._aliases import Aliases

__version__ = "0.1.0"

# First, so that a file left behind by an older install is not found instead.
sys.meta_path.insert(0, Aliases())
