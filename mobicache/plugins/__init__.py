"""Plug-ins: find a user's function by name, load it, check its options, version its code and send it to workers."""
