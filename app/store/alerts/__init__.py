"""What is kept for alerts: a journal of alarms' changes, and each address's outbox."""
