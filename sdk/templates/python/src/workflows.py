from reprise import step, workflow


@step(retry_jitter=0.2)
def greet(name: str) -> str:
    """Side effects belong in steps. One that has succeeded never runs again."""
    return f"Hello, {name}!"


@workflow
def hello(name: str) -> str:
    """Greets someone."""
    return greet(name)
