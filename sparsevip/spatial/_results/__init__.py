"""From a point of the problem back to the user's terms."""
