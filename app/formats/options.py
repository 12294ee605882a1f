"""How a message points to the option that settles a doubt."""


def setting(example: str) -> str:
    return f"set {example} (under files in the site, or in an upload's query)"
