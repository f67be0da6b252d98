import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../../src/core/refusal";
import { ApiError, get, keepProof, me, type Me, send } from "../data/api";
import { useStore } from "../data/store";
import icon from "../icon.svg";
import { Field, Form } from "../parts/controls";
import { Notice } from "../parts/layout";

async function withCode(code: string): Promise<Me> {
  const { csrf, ...user } = await send<Me & { csrf: string }>("POST", "/api/v1/session", {
    body: { code },
  });
  keepProof(csrf);
  return user;
}

async function withToken(token: string): Promise<Me> {
  const { code } = await send<{ code: string }>("POST", "/api/v1/sign-in-links", {
    token: token.trim(),
  });
  return withCode(code);
}

/** By the link's code, or else by the cookie that the browser has already. */
async function arrive(): Promise<Me | null> {
  const code = /^#sign-in=(.+)/.exec(location.hash)?.[1];
  const withCookie = (): Promise<Me> => get("/api/v1/me");
  if (code === undefined) {
    return withCookie().catch((error: unknown) => {
      if (error instanceof ApiError && error.status === 401) return null;
      throw error;
    });
  }
  history.replaceState(null, "", location.pathname + location.search);
  return withCode(code).catch((error: Error) => withCookie().catch(() => Promise.reject(error)));
}

export function SignIn() {
  const known = useStore(me) !== undefined;
  const [token, setToken] = useState("");
  const [error, setError] = useState<string>();
  const finish = (attempt: Promise<Me | null>): void =>
    void attempt.then(
      (user) => me.set(user),
      (cause: unknown) => {
        setError(messageOf(cause));
        me.set(null);
      },
    );
  useEffect(() => {
    document.title = "Muster";
    const again = (): void => finish(arrive());
    if (!known) again();
    addEventListener("hashchange", again);
    return () => removeEventListener("hashchange", again);
  }, []);

  if (!known) return null;
  return (
    <main class="sign-in">
      <Form class="card" submit={() => finish(withToken(token))}>
        <h1 class="brand">
          <img src={icon} alt="" width="28" height="28" />
          Sign in to Muster
        </h1>
        <Notice>{error}</Notice>
        <p>
          Run <code>muster ui</code> and open the link that it prints, or paste a token.
        </p>
        <Field label="Token" type="password" required value={token} set={setToken} />
        <button class="primary">Sign in</button>
      </Form>
    </main>
  );
}
