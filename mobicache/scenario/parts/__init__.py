"""The parts of a scenario. Each owns some config keys, and draws its share of a realization."""
