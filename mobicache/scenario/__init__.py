"""Build a scenario from plain settings, and draw its realizations.

Sweeps, `mobicache place` and the loaders all use it.
"""
