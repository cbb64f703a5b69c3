import type { AddressInfo } from "node:net";

import { Client } from "reprise/client";

import { createApp } from "./web.ts";

const server = createApp(new Client()).listen(Number(process.env.PORT ?? 8000), "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
