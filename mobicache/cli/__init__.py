"""The command line, with one module for each subcommand.

The modules import little at the top, so that help is instant.
"""
