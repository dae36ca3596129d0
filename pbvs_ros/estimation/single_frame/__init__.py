"""`epnp` and `posit`: estimators with no memory."""
