"""From text to words, the index of words, and the query syntax."""
