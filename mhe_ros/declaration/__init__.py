"""The model as users write it, and what can be told from its expressions alone."""
