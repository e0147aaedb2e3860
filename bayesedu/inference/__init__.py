"""Running samplers, judging convergence and storing the result, for any PyMC graph."""
