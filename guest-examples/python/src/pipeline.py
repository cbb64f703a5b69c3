from reprise.pipeline import Object, Stage, callback, pipeline


@callback
def increase(item: Object[int], amount: int) -> None:
    item.data += amount


@callback
def halt_if_above(item: Object[int], limit: int) -> None:
    if item.data > limit:
        item.halt(f"{item.data} is above {limit}")


@pipeline(name="pipeline")
def add_and_check() -> Stage:
    """Adds 20, and halts for a person if the result is above 20."""
    return [increase(20), halt_if_above(20)]
