"""What the tests compare with, and the markets and jobs that they share."""
