from fastapi import FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse
from reprise import Failure
from reprise.client import AsyncClient, Problem

from .models import Order, Receipt, Verdict
from .workflows import checkout

app = FastAPI()


@app.exception_handler(Problem)
async def pass_on(request: Request, problem: Problem) -> JSONResponse:
    return JSONResponse({"detail": str(problem)}, problem.status)


@app.post("/orders", status_code=202)
async def place(order: Order) -> None:
    """The run has the order's id, so a request that is sent twice makes one order."""
    await AsyncClient().start(checkout.options(id=f"order-{order.id}"), order)


@app.post("/orders/{order}/approval")
async def approve(order: str, verdict: Verdict) -> None:
    await AsyncClient().handle(checkout, f"order-{order}").answer("approve", verdict)


@app.get("/orders/{order}")
async def receipt(order: str) -> Receipt:
    try:
        return await AsyncClient().handle(checkout, f"order-{order}").result(timeout=10)
    except Failure as failure:
        raise HTTPException(409, failure.message) from None
    except TimeoutError:
        raise HTTPException(504, "the order is still in progress") from None
