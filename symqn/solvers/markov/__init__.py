"""The Markov chain of a network, built from its dynamics and never from the product form."""
