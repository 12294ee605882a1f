"""Sites, options files and MATPOWER cases."""
