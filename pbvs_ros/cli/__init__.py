"""The `pbvs` command, one file per subcommand."""
