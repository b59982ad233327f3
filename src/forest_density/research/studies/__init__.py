"""A folder a study. docs/architecture.md says what is in one."""
