"""The goals of the `servo_to` action: their phases, the blind finish, and how they end."""
