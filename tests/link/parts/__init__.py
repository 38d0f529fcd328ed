"""Unit tests for the parts of the reliable link, one file for each."""
