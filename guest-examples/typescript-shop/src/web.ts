import express from "express";
import type { Client } from "reprise/client";

import { checkout } from "./checkout.ts";
import { Order } from "./models.ts";

export function createApp(reprise: Client): express.Express {
  return express().post("/orders", express.json(), async (request, response) => {
    const { data: order, error } = Order.safeParse(request.body);
    if (error) return response.status(400).json({ issues: error.issues });
    // With the order's id in the run's, a repeated request starts nothing new.
    const run = await reprise.start(checkout, order, { id: `order-${order.id}` });
    return response.status(202).json({ run: run.id });
  });
}
