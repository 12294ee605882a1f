"""All that runs in a browser: the dashboard, the reports, and the charts that they share."""
