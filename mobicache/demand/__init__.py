"""Model what users request: popularity laws, each user's preferences, library tables, request logs and streams."""
