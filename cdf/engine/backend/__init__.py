"""The console's face of the engine, which runs in a process of its own and obeys the operator. It has no Qt."""
