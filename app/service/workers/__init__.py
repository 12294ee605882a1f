"""The processes that decisions and studies are computed in."""
