"""Measure how well a placement serves requests, either in the Poisson model or by replay of recorded contacts."""
