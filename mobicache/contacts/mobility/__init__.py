"""Mobility models, and the contacts that follow from where people are."""
