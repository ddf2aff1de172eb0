"""Example configurations, installed with the command line for `demo`."""
