"""One MOOS process a file, and the findfix command."""
