"""Reading users' time series as they are. docs/data.md lists what is recognised."""
