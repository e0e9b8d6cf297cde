"""The subcommands of `spinhold`, one a file."""
