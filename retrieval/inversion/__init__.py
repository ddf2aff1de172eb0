"""One spectrum to one posterior: priors, the error model, NN-AIS and its summaries."""
