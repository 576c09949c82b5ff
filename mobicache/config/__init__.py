"""Turn command-line overrides and YAML files into plain settings. No other package imports Hydra."""
