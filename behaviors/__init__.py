"""The behaviours that ship with findfix, one a file."""
