"""The servo laws by name, and the choice among them during a move."""
