"""What every room may use to show itself: files that are written whole, figures, and tables for notebooks."""
