"""The missions that ship with findfix, one a folder."""
