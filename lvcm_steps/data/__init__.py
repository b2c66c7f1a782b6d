"""From a user's file to a clean table, and from that table to one model's design."""
