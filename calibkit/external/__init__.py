"""Driving a simulator through its files. docs/external.md is the guide."""
