"""The shapes of the arm and of its surroundings, and the distances between them."""
