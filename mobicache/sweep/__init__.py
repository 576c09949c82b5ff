"""Run a sweep: find the rows that its folder lacks, schedule them in batches, compute them and store them."""
