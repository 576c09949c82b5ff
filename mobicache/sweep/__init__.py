"""From plain settings to stored rows: scenarios, seeds, realizations, scheduling and runners."""
