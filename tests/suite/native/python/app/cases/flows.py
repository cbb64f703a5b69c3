"""`async` workflow code."""

import asyncio

from reprise import Attribute, Channel, Decision, Failure, actor, ask, go_to, lock, sleep, step, workflow

IN = Channel[int]("in")
TOTAL = Attribute[int]("total")


@step
async def double(number: int) -> int:
    return 2 * number


@step
def negate(number: int) -> int:
    return -number


@step(retries=0)
async def refuse() -> None:
    raise Failure("Refused", "no")


@workflow
async def child(number: int) -> int:
    return await double(number)


@workflow
async def combinators() -> Decision[dict[str, object]]:
    seen: dict[str, object] = {"gather": await asyncio.gather(double(1), negate.start(2), child(3))}
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(double(4)), group.create_task(negate.start(5))]
    seen["group"] = [task.result() for task in tasks]
    seen["plain"] = [negate(6), await negate(7)]  # type: ignore[misc]
    seen["completed"] = sorted([await each for each in asyncio.as_completed([double(8), double(9)])])
    try:
        await asyncio.wait_for(IN.start_receive(), 0.01)
    except TimeoutError:
        seen["timeout"] = True
    IN.send(10)
    seen["message"] = await asyncio.wait_for(IN.start_receive(), 3600)
    await asyncio.gather(add_under_lock(), add_under_lock(), asyncio.sleep(0.01))
    await sleep(0.01)  # type: ignore[func-returns-value, misc]
    return go_to(finish(seen))


async def add_under_lock() -> None:
    async with lock("total"):
        before = TOTAL.get(0)
        TOTAL.set(before + await double(1))


@combinators.state
async def finish(seen: dict[str, object]) -> dict[str, object]:
    return seen | {"total": TOTAL.get()}


@workflow
def plain_caller() -> list[object]:
    async def both() -> list[int]:
        return list(await asyncio.gather(double(2), double(3)))

    return [double(1), asyncio.run(both())]


@workflow
async def sleeper(seconds: float) -> float:
    await asyncio.sleep(seconds)
    return seconds


@workflow
async def failing_group() -> None:
    async with asyncio.TaskGroup() as group:
        group.create_task(asyncio.sleep(3600))
        group.create_task(refuse())


async def branch(number: int, *, sleeps: bool) -> None:
    try:
        await (asyncio.sleep(3600) if sleeps else IN.start_receive())
    except asyncio.CancelledError:
        for _ in range(number):
            await negate.start(number)
        print(f"undid {number}")
        raise


@workflow
async def compensating(with_group: bool) -> None:
    branches = [branch(1, sleeps=True), branch(2, sleeps=False)]
    if with_group:
        async with asyncio.timeout(7200), asyncio.TaskGroup() as group:
            for each in branches:
                group.create_task(each)
    else:
        await asyncio.gather(*branches)


@workflow
async def blocked() -> str:
    try:
        return ask("go", str).answer
    except asyncio.CancelledError:
        return f"recovered {await double(1)}"


@workflow
async def gathers_values() -> None:
    await asyncio.gather(negate(1))  # type: ignore[call-overload]


@actor
async def account(opening: int) -> None:
    TOTAL.set(await double(opening))


@account.update
async def deposit(amount: int) -> int:
    if amount < 0:
        raise Failure("Negative", "a deposit is positive", details=amount)
    TOTAL.set(TOTAL.get(0) + await double(amount))
    return TOTAL.get(0)


@account.query
async def balance() -> int:
    return TOTAL.get(0)
