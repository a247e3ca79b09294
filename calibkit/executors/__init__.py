"""Executors turn parameter sets into scored runs."""
