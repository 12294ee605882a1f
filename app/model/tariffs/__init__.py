"""What a grid charges: prices by period, demand charges, and the bill that they make."""
