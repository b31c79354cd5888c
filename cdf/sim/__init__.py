"""The simulator. It shares no physics with the estimators, so that a sign error cannot cancel."""
