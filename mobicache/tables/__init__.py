"""Read tables as people save them, in any container, encoding and separator, with any notation of numbers and dates.

The readers of traces, rate matrices and libraries share this package: its reading options, header matching and ids.
"""
