"""One Newton step with its Armijo search, inside SNES, and the default method's rules for it."""
