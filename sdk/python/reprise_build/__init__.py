"""What `build.py` and `native.py` do. None of it goes into a component or a step process."""
