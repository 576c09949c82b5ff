"""From stored results to tables, figures, verdicts and a page. Nothing here computes a placement."""
