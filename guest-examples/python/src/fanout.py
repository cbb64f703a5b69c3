from reprise import all_of, step, workflow


@step
def square(n: int) -> int:
    return n * n


@workflow
def fanout(n: int) -> int:
    """Squares the numbers below n in parallel steps, and adds them up."""
    return sum(all_of(square.start(number) for number in range(n)))
