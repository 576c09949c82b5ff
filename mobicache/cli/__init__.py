"""The command line, one subcommand to a file. Their modules import little at the top, so that help is instant."""
