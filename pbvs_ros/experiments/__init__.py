"""The papers' experiments, rerun in simulation."""
