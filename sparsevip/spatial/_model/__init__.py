"""From the user's tables to a checked model, with its names turned into ids."""
