"""What each kind of study shows: its tables, cautions, findings, figures and report."""
