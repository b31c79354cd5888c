"""The paper's direction finders. Each is a mixer and a way to read it; `verdict.py` judges them all alike."""
