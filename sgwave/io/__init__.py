"""Job files, books, files of trades, tables, reports and plots."""
