"""The trade-off study's sizes, each replayed in closed loop."""
