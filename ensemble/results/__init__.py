"""The `Results` class, its tables, and the folder that holds them."""
