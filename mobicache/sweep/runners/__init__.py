"""Runners execute the batches of a sweep, either one after another on this machine or in parallel on Ray."""
