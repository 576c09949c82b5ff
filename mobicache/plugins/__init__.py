"""Users' own code and the registries: find a function by name, load it, version it and send it to workers."""
