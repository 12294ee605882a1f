"""Readings: a report goes into its site's journal, and a full journal is sealed into compressed blocks."""
