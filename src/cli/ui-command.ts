import type { Command } from "commander";
import { Session } from "./session";

export function addUiCommand(program: Command): void {
  program.command("ui").action(async () => console.log(await signInLink(Session.of(program))));
}

/** A browser would warn of the server's own authority, so on this machine the link is plain HTTP. */
export async function signInLink({ api, profile }: Session): Promise<string> {
  const { path, local_url: local } = await api.json<{ path: string; local_url?: string }>(
    "POST",
    "/api/v1/sign-in-links",
  );
  return (local ?? profile.url.replace(/,.*/, "")) + path;
}
