import { Store } from "./store";

const system = matchMedia("(prefers-color-scheme: dark)");

/** A new object whenever the colours change, so that a canvas can be drawn again. */
export const theme = new Store({ chosen: localStorage.getItem("theme") ?? "system" });

export function chooseTheme(chosen: string): void {
  localStorage.setItem("theme", chosen);
  document.documentElement.dataset.theme = chosen;
  theme.set({ chosen });
}

document.documentElement.dataset.theme = theme.value.chosen;
system.addEventListener("change", () => theme.set({ ...theme.value }));
