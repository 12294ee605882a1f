"""Sites, assets, points, series and plans. No I/O."""
