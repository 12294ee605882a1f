"""From a site that is due to its stored decision."""
