"""Utilities that every other package uses: errors, argument checks, file writing, printing and the kernel compiler."""
