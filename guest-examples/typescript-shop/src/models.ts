import { z } from "zod";

export const Order = z.object({
  id: z.string().regex(/^[\w-]{1,64}$/),
  email: z.email(),
  cents: z.int().positive(),
});
export type Order = z.infer<typeof Order>;

export const Receipt = z.object({ order: z.string(), payment: z.string() });

export const Approval = z.object({ approved: z.boolean(), reason: z.string().default("no reason given") });
