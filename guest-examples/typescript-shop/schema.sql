-- A step may run more than once. Its idempotency key is the same each time, so it adds one row.
create table ledger (
  id bigserial primary key,
  idempotency_key text not null unique,
  order_id text not null,
  event text not null
);
