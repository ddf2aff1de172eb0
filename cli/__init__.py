"""The command line of prosail-retrieval."""
