"""What is expected of a field before its stations are seen."""
