"""The parameters of a cell, by the part that reads them."""
