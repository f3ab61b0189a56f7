"""What the book and the course need, and a program of your own does not."""
