from reprise import Json, step, workflow


@step(name="echo")
def repeat(value: Json) -> Json:
    return value


@workflow
def echo(value: Json) -> Json:
    """Passes any value through a step, unchanged."""
    return repeat(value)
