"""Simulate how users move, and compute their contacts from their positions."""
