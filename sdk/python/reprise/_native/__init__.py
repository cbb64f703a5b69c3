"""The step process, which runs native steps in the project's own Python. docs/step-protocol.md has its messages."""
