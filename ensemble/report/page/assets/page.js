// A folded table is printed whole, and folded again afterwards.
"use strict";
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  const unfold = (open) => folded.forEach((one) => (one.open = open));
  unfold(true);
  addEventListener("afterprint", () => unfold(false), { once: true });
});
