"""Many solves of one model: a list of scenarios, a sweep of one number, or random draws."""
