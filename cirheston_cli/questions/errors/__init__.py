"""The main job: strong errors and their rates. Read `method.py`, and then `question.py`."""
