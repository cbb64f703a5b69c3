import os

# The steps' module reads these as it loads. The tests mock every step, so nothing connects.
os.environ.setdefault("DATABASE_URL", "postgresql://127.0.0.1:1/unused")
os.environ.setdefault("PAYMENTS_URL", "http://127.0.0.1:1")
