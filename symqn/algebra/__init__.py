"""Values in and out: the expression parser, the choice of a ring, exact linear solves."""
