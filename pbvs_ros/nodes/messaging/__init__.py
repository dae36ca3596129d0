"""What the nodes receive and send, and its conversion."""
