"""Turn stored results into tables, figures, verdicts on the paper's claims, and an HTML page.

This package only reads a sweep's folder. It never computes a placement.
"""
