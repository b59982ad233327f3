"""The subcommands of `forest-density`. Each module has `run(arguments)`."""
