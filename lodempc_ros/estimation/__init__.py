"""Private. The filter, and what it has learnt about the model's error."""
