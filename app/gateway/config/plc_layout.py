"""Where the gateway's own server keeps what. A PLC's program depends on these addresses, so they never move."""

from app.gateway.config.registers import Place

HEARTBEAT = Place(address=0)
VALID = Place(address=1)
SECONDS_LEFT = Place(address=2)
VALID_UNTIL = Place(address=4, type="uint32")
STATUS = {
    "heartbeat": (HEARTBEAT, "rises at each poll, and wraps"),
    "valid": (VALID, "1 while set-points hold"),
    "seconds left": (SECONDS_LEFT, "until this step's set-points end"),
    "valid until": (VALID_UNTIL, "the same, in seconds since 1970"),
}
STATUS_END = 10
FIRST_ADDRESS = {"write": 100, "read": 2000}
"""Of the set-points and the readings, where the file lists only their names."""


def laid_out(side: str, position: int, row: object) -> object:
    """A row with a place in the table, unless it gives its own address."""
    if row is None or (isinstance(row, dict) and "address" not in row):
        return {"table": "holding", "type": "float32", "address": FIRST_ADDRESS[side] + 2 * position, **(row or {})}
    return {"table": "holding", **row} if isinstance(row, dict) else row
