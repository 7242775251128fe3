"""Checkpoints: the file, the iterate in an order that no layout changes, and the signals that ask for one."""
