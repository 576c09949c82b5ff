"""From plain settings to cases: what is drawn for each realization."""
