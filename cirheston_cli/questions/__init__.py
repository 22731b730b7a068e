"""A folder for each question that the product answers. `question.py` says what each must give."""
