"""Tells people of alarms, by mail, chat or push."""
