"""What less emission, a longer battery life or another size of battery would cost."""
