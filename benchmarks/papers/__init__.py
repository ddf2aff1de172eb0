"""The papers' experiments. Run each as ``python -m benchmarks.papers.NAME``."""
