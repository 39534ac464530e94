"""The kinds of value, their order, and the functions on them."""
