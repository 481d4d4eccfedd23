"""The MOOS variables that findfix reads and posts, each declared once, with its codec."""
