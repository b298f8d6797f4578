"""The twin of a whole log: the model and filter that the controller flies, fitted with time to spare."""
