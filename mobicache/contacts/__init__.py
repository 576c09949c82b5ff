"""Model the contacts between users: recorded traces and their readers, mobility models, and estimated contact rates."""
