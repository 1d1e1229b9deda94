"""Job files, tables and plots."""
