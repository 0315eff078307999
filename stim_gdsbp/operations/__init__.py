"""A circuit as single operations, and which of them each error comes from."""
