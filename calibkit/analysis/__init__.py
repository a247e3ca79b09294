"""What can be learnt from a log: tables, bands, plots and the report."""
