"""Operating a cascade of reservoirs (Wu, Liu and Li 2020, section VII). docs/reservoirs.md is the guide."""
