"""Another program's files as a study."""
