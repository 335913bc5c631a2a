"""What takes series to mean 1 and returns to a unit spread: levels, trends and seasons."""
