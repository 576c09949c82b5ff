"""The kinds of method that the config key `strategies` can name: placement strategies, policies and bounds."""
