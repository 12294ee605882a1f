"""The gateway's file: its fields, its templates, and the checks of it."""
