import { Attribute, Channel, deadEnd, type Decision, goTo, step, within, workflow } from "reprise";

interface Signup {
  email: string;
  remind_every: number;
}

const form = {
  title: "Signup",
  type: "object",
  properties: {
    email: { type: "string" },
    remind_every: { type: "number", minimum: 0, description: "Seconds between reminders." },
  },
  required: ["email", "remind_every"],
};

const verified = new Attribute<boolean>("verified");
const reminders = new Attribute<number>("reminders");
const stopReminding = new Channel<null>("stop_reminding");

const sendReminder = step("send_reminder", (email: string) => {
  console.log(`reminding ${email} to verify`);
});

const signup = workflow(
  "signup",
  {
    description: "Reminds a new user to verify their address, until they do.",
    next: ["signup"],
    form,
    search: { verified: "boolean" },
    channels: [stopReminding],
  },
  async (user: Signup): Promise<Decision> => {
    await within(user.remind_every, stopReminding.receive());
    if (verified.get()) return deadEnd();
    await sendReminder(user.email);
    reminders.update((count = 0) => count + 1);
    return goTo(signup, user);
  },
);

signup.update("verify", () => {
  if (verified.get()) return "already verified";
  verified.set(true);
  stopReminding.send(null);
  return "verified";
});

signup.query("status", () => ({ verified: verified.get() ?? false, reminders: reminders.get() ?? 0 }));
