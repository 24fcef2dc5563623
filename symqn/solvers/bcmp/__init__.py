"""Open, multi-class and mixed networks in product form."""
