from pydantic import BaseModel, Field


class Order(BaseModel):
    id: str = Field(pattern=r"^[a-z0-9-]{1,40}$")
    item: str = Field(min_length=1)
    cents: int = Field(gt=0)


class Verdict(BaseModel):
    approved: bool


class Receipt(BaseModel):
    order: str
    charge: str
    cents: int
