"""The subcommands of `cglsim`. Each module has a `main` that takes the parsed arguments."""
