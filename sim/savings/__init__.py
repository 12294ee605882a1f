"""What the controller would have saved: a plant's history, costed as it was and replayed under other control."""
