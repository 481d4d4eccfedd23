"""The subcommands of findfix, one a file."""
