"""The files of a job. `writing.py` writes them, and `exports` has those for other tools."""
