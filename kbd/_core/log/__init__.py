"""Log entries: their hashes, their index, and searching and paging through them."""
