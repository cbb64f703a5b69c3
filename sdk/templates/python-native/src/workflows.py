from reprise import step, workflow


@step(retry_jitter=0.2)
def greet(name: str) -> str:
    """Side effects belong in steps. This one runs in ordinary Python, with any package that the project has."""
    return f"Hello, {name}!"


@workflow
def hello(name: str) -> str:
    """Greets someone."""
    return greet(name)
