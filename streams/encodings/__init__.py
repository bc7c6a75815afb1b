"""The encodings of records on other people's topics: bytes and a known schema in, a plain record out."""
