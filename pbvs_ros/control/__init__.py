"""The servo law and its state machine."""
