"""What is read off a fit: impacts, tests, intervals, predictions."""
