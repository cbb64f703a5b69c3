create table reservations (key text primary key, order_id text not null, item text not null, released boolean not null default false);
create table payments (key text primary key, order_id text not null, charge text not null, cents bigint not null);
