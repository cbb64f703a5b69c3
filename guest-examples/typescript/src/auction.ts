import { Attribute, Channel, decider } from "reprise";

const offers = new Channel<number>("offers");
const heard = new Attribute<number[]>("heard");

const description = "Hears offers until one reaches the price, or a day has passed. Gives those that it heard.";

decider<number, number[]>("auction", { description, channels: [offers] }, (run) => {
  if (run.justStarted) {
    run.listen(offers);
    run.startTimer("closing", "1d");
  }
  if (run.received(offers)) heard.update((earlier = []) => [...earlier, run.message(offers)]);
  const all = heard.get() ?? [];
  if (run.completed("closing") || all.some((offer) => offer >= run.input)) run.stop(all);
});
