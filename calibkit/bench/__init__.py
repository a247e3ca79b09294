"""Benchmarks. Every search in them runs through the harness, which counts its model runs."""
