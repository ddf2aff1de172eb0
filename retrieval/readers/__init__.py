"""One reader a product, each returning the same Scene."""
