"""Tables, derivations, plots and diagrams."""
