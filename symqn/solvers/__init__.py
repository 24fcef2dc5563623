"""From a model to its measures: one module for each kind of network."""
