"""A price to a stated error: evidence goes to a pure planner, and a short loop samples."""
