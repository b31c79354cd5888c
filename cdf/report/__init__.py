"""From logs to one page that says what was heard, when and from where."""
