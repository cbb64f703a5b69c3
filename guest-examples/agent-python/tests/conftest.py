import os

# The model's client is made as its module loads. Each test mocks the step that uses it, so nothing connects.
os.environ["ANTHROPIC_API_KEY"] = "unused"
os.environ["ANTHROPIC_BASE_URL"] = "http://127.0.0.1:1"
