"""The Hamming code: one word at a time, and interleaved in rows."""
