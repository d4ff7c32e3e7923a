"""What follows from the draws of a posterior."""
