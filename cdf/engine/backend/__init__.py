"""The engine behind the console: it runs a source through the pipeline, and obeys the operator. It has no Qt."""
