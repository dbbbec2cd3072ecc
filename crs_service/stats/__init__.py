"""Running moments, the linear model, and probabilities of correct selection."""
