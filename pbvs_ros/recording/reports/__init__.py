"""The pages, plots and videos that commands write."""
